#pragma once

#include <string>
#include <vector>

#include "src/member/superblock.h"

namespace fosterfs {

// What the superblock says of the member that holds it. Null for a log that was replaced.
const Member* own_member(const Superblock& superblock);

// The member that holds `superblock` has been found at `found_at`. Returns where `wanted`, which it
// lists, would be if it had been moved or renamed along with it, likeliest first. The path that is
// recorded for it is never among them.
std::vector<std::string> relocated_paths(const Superblock& superblock, const std::string& found_at,
                                         const Member& wanted);

}  // namespace fosterfs
