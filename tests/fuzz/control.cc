#include "fs/control/protocol.h"
#include "fs/control/transport.h"
#include "tests/fuzz/target.h"
#include "tools/commands/status_text.h"

namespace fosterfs::fuzz {
namespace {

Bytes bytes_of(std::string_view text) { return to_bytes(as_bytes(text)); }

bool steers_a_terminal(char c) { return (c >= 0 && c < ' ' && c != '\n') || c == '\x7f'; }

std::vector<Bytes> request_seeds() {
  return {bytes_of(encode_request({})), bytes_of(encode_request({ControlCommand::kSync})),
          bytes_of(encode_request({ControlCommand::kFail})),
          bytes_of(encode_request({.command = ControlCommand::kScrub, .rate = kMiB})),
          bytes_of(encode_request({ControlCommand::kReplace, "/dev/\xff\n", true}))};
}

void read_request(ByteView input) {
  try {
    const ControlRequest request = decode_request(as_text(input));
    FOSTERFS_CHECK(decode_request(encode_request(request)) == request);
  } catch (const Error& error) {
    // The refusal quotes the request, and must still make a reply.
    FOSTERFS_CHECK(encode_reply(error).size() <= kMaxControlMessage);
    throw;
  }
}

std::vector<Bytes> reply_seeds() {
  StatusReport report{.daemon = DaemonInfo{7, "/mnt"}};
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    report.volume.members.push_back({.member = {role, MemberState::kCurrent, 1, "/path"}});
  }
  const Bytes healthy = bytes_of(encode_reply(report));
  report.volume.state = VolumeState::kRestoring;
  report.volume.label = "\x1b[2J\xc3";
  report.volume.restore = {kMiB, kGiB};
  report.volume.members[0].member.state = MemberState::kRestoring;
  report.volume.members[2].problem = "full";
  report.scrub.state = ScrubState::kRunning;
  report.damaged_files = {"/a", "/b"};
  return {healthy, bytes_of(encode_reply(report))};
}

void read_reply(ByteView input) {
  const StatusReport report = decode_reply(as_text(input));
  FOSTERFS_CHECK(std::ranges::none_of(status_text(report, {}), steers_a_terminal));
  for (const char c : status_json(report, "", "")) {
    FOSTERFS_CHECK(static_cast<uint8_t>(c) < 0x80 && !steers_a_terminal(c));
  }
}

}  // namespace

std::vector<Mode> control_modes() {
  return {{"request", request_seeds, read_request}, {"reply", reply_seeds, read_reply}};
}

}  // namespace fosterfs::fuzz
