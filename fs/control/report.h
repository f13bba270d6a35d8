#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "fs/scrub/status.h"
#include "fs/volume/status.h"

namespace fosterfs {

// The process that serves a mount.
struct DaemonInfo {
  pid_t pid = 0;
  std::string mount_point;
  bool read_only = false;
  int exit_note_fd = -1;  // see ExitNote
};

// In bytes a second. Each is zero unless that work is under way and has been seen to advance.
struct WorkRates {
  uint64_t restore = 0;
  uint64_t seed = 0;
  uint64_t scrub = 0;
};

// How far back a volume can be taken. Times are in seconds since 1970.
struct HistorySpan {
  int64_t oldest = 0;
  int64_t newest = 0;
  uint64_t marks = 0;
};

enum class SpareState : uint8_t {
  kReady,
  kUnusable,  // for now
  kUsed,      // it has become the data device
};

struct SpareStatus {
  std::string path;
  SpareState state = SpareState::kUnusable;
  std::string problem;  // why it is unusable
};

// All that `fosterfs status` shows. Its strings are raw bytes.
struct StatusReport {
  VolumeStatus volume;
  std::optional<DaemonInfo> daemon;  // none if the volume is not mounted
  std::vector<std::string> damaged_files;
  uint64_t damaged_files_omitted = 0;  // those that did not fit in the daemon's reply
  uint64_t transactions_pending = 0;   // left by a crash, and yet to be undone or swept away
  ScrubStatus scrub;
  WorkRates rates;
  // The client reads this from the archive, so that no request to the daemon waits for that.
  std::optional<HistorySpan> history;
  // Set if the volume does not mount for want of a log, and can be given a new one. It tells what
  // that would give up, and is empty unless it takes -f.
  std::optional<std::string> renewal_loss;
  std::optional<SpareStatus> spare;
  // For how long the daemon has been unable to bring some of this up to date. Usually zero.
  uint64_t stale_seconds = 0;

  // The first member with that role. There is one of each.
  const MemberStatus& member(Role role) const;
};

// Of filling the data device, or the archive.
VolumeStatus::Seed progress_of(const VolumeStatus& status, Role role);

// In either case. Throws EINVAL.
Role parse_role(std::string_view name);

const char* state_name(VolumeState state);
const char* state_name(MemberState state);
const char* state_name(ScrubState state);
const char* state_name(SpareState state);

// A sentence for each device that lacks io_uring or direct I/O.
std::vector<std::string> describe_fallbacks(const VolumeStatus& status);

}  // namespace fosterfs
