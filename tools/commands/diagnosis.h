#pragma once

#include <string>

#include "fs/control/report.h"

namespace fosterfs {

struct Diagnosis {
  std::string problem;  // empty if there is none
  std::string action;   // a shell command that mends it; empty if there is none
};

Diagnosis diagnose(const StatusReport& report);

}  // namespace fosterfs
