#include "fs/control/protocol.h"

#include <gtest/gtest.h>

#include <nlohmann/json.hpp>

#include "fs/control/transport.h"
#include "fs/host/text.h"
#include "tests/support/errors.h"

namespace fosterfs {
namespace {

using testing::error_of;

std::string every_byte() {
  std::string bytes;
  for (int byte = 0; byte < 256; ++byte) bytes += static_cast<char>(byte);
  return bytes;
}

// No two counters are equal.
StatusReport sample_report() {
  const DeviceStats io{true, true, 31, 32, 33, 34, 35};
  return {.volume = {.state = VolumeState::kRestoring,
                     .volume = {{1, 2, 3, 250}},
                     .label = "home",
                     .members = {{{Role::kData, MemberState::kRestoring, 4, "/d"}, "", io},
                                 {{Role::kLog, MemberState::kCurrent, 2, "/l"}, "", io},
                                 {{Role::kArchive, MemberState::kCurrent, 3, "/a"}, "full", {}}},
                     .total_bytes = 1,
                     .used_bytes = 2,
                     .pages_repaired = 3,
                     .pages_rebuilt = 4,
                     .pages_lost = 5,
                     .restart = {6, 7},
                     .restore = {8, 9, 10, 11},
                     .archive = {12, 13, 14, 15, 61, 62, 63, 64, 65, 66, 67},
                     .log = {16, 17, 18, 19, 20, 21},
                     .tree = {22, 23, 24},
                     .cache = {25, 26, 27},
                     .seed = {28, 29}},
          .daemon = DaemonInfo{.pid = 1234, .mount_point = "/mnt", .exit_note_fd = 7},
          .damaged_files = {"/x"},
          .transactions_pending = 70,
          .scrub = {ScrubState::kPaused, 41, 42, 43, 44, 45, 46, 47, 48, 49, "why"}};
}

nlohmann::json public_json(const StatusReport& report) {
  return nlohmann::json::parse(status_json(report, "", ""));
}

TEST(Protocol, ARequestKeepsEveryByteOfItsPath) {
  const ControlRequest request{ControlCommand::kReplace, every_byte(), true, UINT64_MAX};
  EXPECT_EQ(decode_request(encode_request(request)), request);
}

TEST(Protocol, AMalformedRequestIsRefused) {
  const std::string deep = std::string(8000, '[') + std::string(8000, ']');
  for (const std::string& message : std::vector<std::string>{
           "", "[]", "7", "{}", "\xff", R"({"command":"format"})", R"({"command":3})",
           R"({"command":"replace","path":5})", R"({"command":"replace","path":"\u20ac"})",
           R"({"command":"replace","force":"yes"})", R"({"command":"scrub","rate":-1})", deep,
           R"({"command":)" + deep + "}"}) {
    EXPECT_EQ(error_of([&] { decode_request(message); }).code(), EINVAL) << message.substr(0, 60);
  }
}

TEST(Protocol, AReplyCarriesTheWholeReport) {
  StatusReport sent = sample_report();
  sent.volume.label = every_byte();
  const StatusReport received = decode_reply(encode_reply(sent));
  EXPECT_EQ(public_json(received), public_json(sent));
  EXPECT_EQ(received.volume.label, every_byte());
  EXPECT_EQ(received.daemon.value_or(DaemonInfo{}).exit_note_fd, 7);
}

StatusReport report_with_later_fields() {
  StatusReport report = sample_report();
  report.volume.features = {"one", "two"};
  report.volume.former_data = Member{Role::kData, MemberState::kCurrent, 1, "/old"};
  report.volume.short_member = Role::kLog;
  report.volume.archive.history_short = 1;
  report.volume.archive.history_seconds = 81;
  report.volume.archive.history_cuts = 82;
  report.spare = SpareStatus{"/spare", SpareState::kUnusable, "absent"};
  report.stale_seconds = 83;
  return report;
}

TEST(Protocol, AReplyCarriesTheFieldsOfLaterReleases) {
  const nlohmann::json json = public_json(decode_reply(encode_reply(report_with_later_fields())));
  EXPECT_EQ(json, public_json(report_with_later_fields()));
  EXPECT_EQ(json["features"][1], "two");
  EXPECT_EQ(json["former_data"]["path"], "/old");
  EXPECT_EQ(json["short_member"], "log");
  EXPECT_EQ(json["archive"]["history_cuts"], 82);
  EXPECT_EQ(json["spare"]["usable"], false);
}

TEST(Protocol, TheReplyOfTheFirstReleaseIsUnderstood) {
  nlohmann::json json = nlohmann::json::parse(encode_reply(report_with_later_fields()));
  for (const char* name : {"features", "former_data", "short_member", "spare", "stale_seconds"}) {
    EXPECT_EQ(json.erase(name), 1U);
  }
  for (const char* name : {"history_short", "history_seconds", "history_cuts", "end_lsn"}) {
    EXPECT_EQ(json["archive"].erase(name), 1U);
  }
  EXPECT_EQ(json["log"].erase("device_bytes"), 1U);
  EXPECT_EQ(public_json(decode_reply(json.dump())), public_json(sample_report()));
}

TEST(Protocol, AReplyWithANumberThatIsNoIntegerIsMalformed) {
  for (const char* code : {"1.5", "1e30", "44444444444444444444444444"}) {
    const std::string message = std::string(R"({"error":"x","code":)") + code + "}";
    EXPECT_EQ(error_of([&] { decode_reply(message); }).code(), EPROTO) << code;
  }
}

TEST(Protocol, AnErrorReplyIsThrownAtTheClient) {
  const Error error = error_of([] { decode_reply(encode_reply(Error(ENOSPC, "no \xff room"))); });
  EXPECT_EQ(error.code(), ENOSPC);
  EXPECT_STREQ(error.what(), "no \xff room");
  EXPECT_EQ(error_of([] { decode_reply(R"({"state":"healthy"})"); }).code(), EPROTO);
}

TEST(Protocol, AnOversizedReplyDropsFileNamesAndCountsThem) {
  StatusReport report = sample_report();
  report.damaged_files.assign(100, std::string(1000, 'f'));
  const std::string reply = encode_reply(report);
  EXPECT_LE(reply.size(), kMaxControlMessage);
  const StatusReport received = decode_reply(reply);
  EXPECT_FALSE(received.damaged_files.empty());
  EXPECT_EQ(received.damaged_files.size() + received.damaged_files_omitted, 100U);
}

TEST(Protocol, TheWorstStringsStillFitAMessage) {
  const std::string worst(4096, '\x01');
  StatusReport report = sample_report();
  report.volume.label = worst.substr(0, kMaxLabel);
  report.daemon = DaemonInfo{.mount_point = worst};
  report.scrub.problem = worst;
  report.spare = SpareStatus{worst, SpareState::kUnusable, worst};
  report.volume.former_data = Member{Role::kData, MemberState::kFailed, 1, worst};
  report.volume.members.push_back(report.volume.members[1]);
  for (MemberStatus& status : report.volume.members) status.member.path = status.problem = worst;
  EXPECT_LE(encode_reply(report).size(), kMaxControlMessage);
  EXPECT_LE(encode_reply(Error(EIO, worst)).size(), kMaxControlMessage);
}

TEST(StatusJson, HasEveryCounterUnderItsOwnName) {
  nlohmann::json json = public_json(sample_report());
  EXPECT_EQ(json["members"][0], nlohmann::json::parse(R"({
    "role": "data", "path": "/d", "state": "restoring", "generation": 4, "problem": null,
    "io_uring": true, "direct_io": true, "io_uring_ops": 31, "bytes_read": 32,
    "bytes_written": 33, "flushes": 34, "errors": 35})"));
  json.erase("members");
  json.erase("volume");
  EXPECT_EQ(json, nlohmann::json::parse(R"({
    "state": "restoring", "label": "home", "pid": 1234, "mount_point": "/mnt", "read_only": false,
    "damaged_files": ["/x"], "damaged_files_omitted": 0, "fallbacks": [],
    "problem": null, "action": null, "total_bytes": 1, "used_bytes": 2,
    "pages_repaired": 3, "pages_rebuilt": 4, "pages_lost": 5,
    "restart": {"pages_pending": 6, "pages_prefetched": 7, "transactions_pending": 70},
    "restore": {"done_bytes": 8, "total_bytes": 9, "segments_on_demand": 10, "segments_swept": 11,
                "pages_unverified": 0, "bytes_per_second": 0, "seconds_left": null},
    "history": null, "features": [], "short_member": null, "former_data": null, "spare": null,
    "stale_seconds": 0,
    "archive": {"runs": 12, "bytes": 13, "lag_bytes": 14, "merges": 15, "folds": 61,
                "retain_seconds": 62, "limit_bytes": 63, "full": 64, "paused": 65, "as_of": 66,
                "damaged": 67, "history_short": 0, "history_seconds": 0, "history_cuts": 0,
                "end_lsn": 0},
    "seed": {"done_bytes": 28, "total_bytes": 29, "bytes_per_second": 0, "seconds_left": null},
    "log": {"size_bytes": 16, "used_bytes": 17, "writes": 18, "syncs": 19, "shared_syncs": 20,
            "checkpoints": 21, "device_bytes": 0},
    "scrub": {"state": "paused", "number": 41, "rate": 42, "started": 43, "ended": 44,
              "done_bytes": 45, "total_bytes": 46, "pages_repaired": 47, "pages_lost": 48,
              "archive_damage": 49, "problem": "why", "bytes_per_second": 0, "seconds_left": null},
    "tree": {"foster_children": 22, "adoptions": 23, "merges": 24},
    "cache": {"size_bytes": 25, "dirty_bytes": 26, "misses": 27}})"));
}

TEST(StatusJson, StaysValidAndPrintableWhateverNamesHold) {
  StatusReport report = sample_report();
  report.volume.label = "caf\xc3\xa9 \"\x1b\xff";
  report.damaged_files = {every_byte()};
  for (const char c : status_json(report, every_byte(), every_byte())) {
    ASSERT_TRUE(c == '\n' || (c >= ' ' && c <= '~')) << int{c};
  }
  EXPECT_EQ(public_json(report)["label"], "caf\xc3\xa9 \"\x1b\\xff");
}

TEST(StatusJson, NamesFallbacksOfWorkingDevicesOnly) {
  StatusReport report = sample_report();
  report.volume.members[0] = {{Role::kData, MemberState::kFailed, 4, "/d"}, "gone", {}};
  report.volume.members[1].io.direct_io = false;
  const std::vector<std::string> fallbacks = public_json(report)["fallbacks"];
  ASSERT_EQ(fallbacks.size(), 1U);
  EXPECT_TRUE(fallbacks[0].starts_with("/l ") && fallbacks[0].ends_with("O_DIRECT"));
}

TEST(Text, PrintableEscapesWhatWouldSteerATerminal) {
  EXPECT_EQ(printable("na\xc3\xafve \xf0\x9f\x92\xbe"), "na\xc3\xafve \xf0\x9f\x92\xbe");
  EXPECT_EQ(printable("a\n\x1b[2J\x7f"), R"(a\x0a\x1b[2J\x7f)");
  EXPECT_EQ(printable("\xc2\x9b"), R"(\xc2\x9b)");
  // Overlong, a surrogate, beyond Unicode, and cut short.
  EXPECT_EQ(printable("\xc0\xaf \xed\xa0\x80 \xf4\x90\x80\x80 \xe2\x82"),
            R"(\xc0\xaf \xed\xa0\x80 \xf4\x90\x80\x80 \xe2\x82)");
}

TEST(Text, SizesAndDurationsAreShort) {
  EXPECT_EQ(format_size(0), "0 B");
  EXPECT_EQ(format_size(1536), "1.5 KiB");
  EXPECT_EQ(format_size(120 * kGiB), "120 GiB");
  EXPECT_EQ(format_size(UINT64_MAX), "16.0 EiB");
  EXPECT_EQ(format_duration(std::chrono::seconds(185)), "3m05s");
  EXPECT_EQ(format_duration(std::chrono::minutes(130)), "2h10m");
}

}  // namespace
}  // namespace fosterfs
