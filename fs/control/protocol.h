// The messages of the control channel, which are JSON. Strings cross it byte for byte, whatever
// they hold. Decoding checks everything, since any user can send a request.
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
};

struct ControlRequest {
  ControlCommand command = ControlCommand::kStatus;
  std::string path;              // for kReplace: the new member
  bool force = false;            // for kReplace: overwrite a file system
  std::optional<uint64_t> rate;  // for kScrub and kResumeScrub
  Role role = Role::kData;       // for kReplace
  bool add = false;              // for kReplace of a log, as in LogReplacement
  std::string old_path;          // likewise
  uint64_t size = 0;             // for kGrow
  std::string name;              // of a mark
  // Seconds for kSetRetention, bytes for kSetLimit, and for kCompact a time in nanoseconds.
  uint64_t number = 0;

  bool operator==(const ControlRequest&) const = default;
};

std::string encode_request(const ControlRequest& request);
// Throws EINVAL.
ControlRequest decode_request(std::string_view message);

// Every reply is the status after the request, or an error. Each fits kMaxControlMessage: it gives
// up damaged files' names first, then the ends of long strings.
std::string encode_reply(StatusReport report);
std::string encode_reply(const Error& error);
// Throws the error that the reply holds, or EPROTO.
StatusReport decode_reply(std::string_view message);

// The output of `fosterfs status --json`: plain ASCII, with bytes that are not UTF-8 shown as \xNN.
// `problem` and `action` are null where they are empty.
std::string status_json(const StatusReport& report, const std::string& problem,
                        const std::string& action);
// One string as it would be there, with its quotes.
std::string json_string(std::string_view bytes);

}  // namespace fosterfs
