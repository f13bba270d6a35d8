// The messages of the control channel, which are JSON. Strings cross it byte for byte, whatever
// they hold. Decoding checks everything, since any user can send a request.
//
// Either end may be of an older release. So each ignores the fields that it does not know, and does
// without those that the first release lacked.
#pragma once

#include <string>
#include <string_view>

#include "fs/control/report.h"
#include "src/base/error.h"

namespace fosterfs {

enum class ControlCommand : uint8_t {
  kStatus,
  kSync,
  kFail,
  kReplace,
  kScrub,
  kResumeScrub,
  kPauseScrub,
  kCancelScrub,
  kCancelReplace,
  kGrow,
  kMark,
  kUnmark,
  kCompact,  // does some of it, and fails with EINPROGRESS while there is more
  kPauseArchive,
  kResumeArchive,
  kSetRetention,
  kSetLimit,
  kUpgradeFormat,
  kCollect,  // asks for the outcome of a request that was answered with a ticket
};

struct ControlRequest {
  ControlCommand command = ControlCommand::kStatus;
  std::string path;              // for kReplace: the new member
  bool force = false;            // for kReplace: overwrite a file system
  std::optional<uint64_t> rate;  // for kScrub and kResumeScrub
  Role role = Role::kData;       // for kReplace
  bool add = false;              // for kReplace of a log, as in LogReplacement
  std::string old_path;          // likewise
  uint64_t size = 0;             // for kGrow, and for kReplace of a log by a new image
  std::string name;              // of a mark
  // Seconds for kSetRetention, bytes for kSetLimit, the ticket for kCollect, and for kCompact a
  // time in nanoseconds.
  uint64_t number = 0;
  bool accepts_ticket = false;  // the client will come back for the outcome if that takes long

  bool operator==(const ControlRequest&) const = default;
};

std::string encode_request(const ControlRequest& request);
// Throws EINVAL.
ControlRequest decode_request(std::string_view message);

// Every reply is the status after the request, an error, or a ticket. Each fits kMaxControlMessage:
// it gives up damaged files' names first, then the ends of long strings.
std::string encode_reply(StatusReport report);
std::string encode_reply(const Error& error);
std::string encode_ticket(uint64_t ticket);
// None if the reply is of another kind.
std::optional<uint64_t> decode_ticket(std::string_view message);
// Throws the error that the reply holds, or EPROTO.
StatusReport decode_reply(std::string_view message);

// The output of `fosterfs status --json`: plain ASCII, with bytes that are not UTF-8 shown as \xNN.
// `problem` and `action` are null where they are empty.
std::string status_json(const StatusReport& report, const std::string& problem,
                        const std::string& action);
// The output of `fosterfs status --json` for all mounts, from that of each.
std::string status_list_json(const std::vector<std::string>& statuses);
// What stands there for a mount that gave no status.
std::string missing_status_json(const std::string& mount_point, const std::string& problem);
// One string as it would be there, with its quotes.
std::string json_string(std::string_view bytes);

}  // namespace fosterfs
