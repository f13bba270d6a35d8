#pragma once

#include <string>
#include <vector>

#include "src/member/superblock.h"

namespace fosterfs {

// The member that holds `superblock` has been found at `found_at`. Returns where the member with
// role `wanted` would be if it had been moved or renamed along with it, likeliest first. The path
// that the superblock records for it is never among them.
std::vector<std::string> relocated_paths(const Superblock& superblock, const std::string& found_at,
                                         Role wanted);

}  // namespace fosterfs
