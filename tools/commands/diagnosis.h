#pragma once

#include <string>

#include "fs/control/report.h"
#include "fs/host/mount_table.h"
#include "src/base/error.h"

namespace fosterfs {

struct Diagnosis {
  std::string problem;  // empty if there is none
  std::string action;   // a shell command that mends it; empty if there is none
};

// The action mends every fault at once, and leaves a volume that was not mounted so. It never
// deletes a file or uses -f.
Diagnosis diagnose(const StatusReport& report);

// What `fosterfs status --check` asks.
bool is_well(const StatusReport& report, const Diagnosis& diagnosis);

// Says what to do about a mount whose daemon has died, with the command in backquotes.
Error dead_daemon_error(const MountEntry& mount);

}  // namespace fosterfs
