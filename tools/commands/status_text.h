#pragma once

#include <string>

#include "tools/cli/console.h"
#include "tools/commands/diagnosis.h"

namespace fosterfs {

// The status for people to read, safe to print.
std::string status_text(const StatusReport& report, const Diagnosis& diagnosis,
                        TextStyle style = {});

// What stands in its place for a mount that gave no status.
std::string missing_status_text(const std::string& mount_point, const std::string& problem,
                                TextStyle style);

// Like "paused at 25% (1 GiB of 4 GiB): 2 pages repaired, 0 lost".
std::string describe_scrub(const ScrubStatus& scrub, uint64_t bytes_per_second = 0);

}  // namespace fosterfs
