#pragma once

#include <string>
#include <vector>

#include "src/io/runtime.h"

namespace fosterfs {

// Runs a command in a transaction on the volume that holds `path`, and again after each of so many
// conflicts. Returns the exit status: that of the command, or kExitConflict.
int run_in_transaction(const std::string& path, const std::vector<std::string>& command,
                       uint64_t retries, EventSink& events);

// `path` starts at the volume's root.
std::string describe_conflict(const std::string& path);

}  // namespace fosterfs
