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

// All that `fosterfs status` shows. Its strings are raw bytes.
struct StatusReport {
  VolumeStatus volume;
  std::optional<DaemonInfo> daemon;  // none if the volume is not mounted
  std::vector<std::string> damaged_files;
  uint64_t damaged_files_omitted = 0;  // those that did not fit in the daemon's reply
  ScrubStatus scrub;

  // The first member with that role. There is one of each.
  const MemberStatus& member(Role role) const;
};

// Of filling the data device, or the archive.
VolumeStatus::Seed progress_of(const VolumeStatus& status, Role role);

const char* state_name(VolumeState state);
const char* state_name(MemberState state);
const char* state_name(ScrubState state);

// A sentence for each device that lacks io_uring or direct I/O.
std::vector<std::string> describe_fallbacks(const VolumeStatus& status);

}  // namespace fosterfs
