#pragma once

#include <string>

#include "fs/control/report.h"

namespace fosterfs {

struct Diagnosis {
  std::string problem;  // empty if there is none
  std::string action;   // a shell command that mends it; empty if there is none
};

// The action mends every fault at once, and leaves a volume that was not mounted so.
Diagnosis diagnose(const StatusReport& report);

// A shell command that unmounts, and mounts afresh.
std::string remount_command(const std::string& member, const std::string& mount_point);

}  // namespace fosterfs
