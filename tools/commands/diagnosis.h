#pragma once

#include <string>

#include "fs/control/report.h"
#include "fs/host/mount_table.h"

namespace fosterfs {

struct Diagnosis {
  std::string problem;  // empty if there is none
  std::string action;   // a shell command that mends it; empty if there is none
};

// The action mends every fault at once, and leaves a volume that was not mounted so. It never
// deletes a file or uses -f.
Diagnosis diagnose(const StatusReport& report);

// What to do about a mount whose daemon has died, with the command in backquotes.
std::string advise_on_dead_daemon(const MountEntry& mount);

}  // namespace fosterfs
