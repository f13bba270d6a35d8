#pragma once

#include <string>

#include "tools/commands/diagnosis.h"

namespace fosterfs {

// The status for people to read, safe to print.
std::string status_text(const StatusReport& report, const Diagnosis& diagnosis);

}  // namespace fosterfs
