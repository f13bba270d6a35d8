#pragma once

#include <string>

#include "tools/commands/diagnosis.h"

namespace fosterfs {

// The status for people to read, safe to print.
std::string status_text(const StatusReport& report, const Diagnosis& diagnosis);

// Like "paused at 25% (1 GiB of 4 GiB): 2 pages repaired, 0 lost".
std::string describe_scrub(const ScrubStatus& scrub);

}  // namespace fosterfs
