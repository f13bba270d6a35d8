#pragma once

#include <string>

#include "fs/control/report.h"

namespace fosterfs {

// Run as it stands, a command with one of these is refused: no image is created under /dev, and no
// archive without the folder above it.
inline constexpr const char* kSomeDevice = "/dev/NEW_DEVICE";
inline constexpr const char* kSomeFolder = "/NEW_DISK/archive";

// Where to propose the successor of `lost`. That is an unused name beside it only if its disk is
// known to work and to have room. Otherwise it is one of the above, as the operator must choose.
std::string suggest_place(const StatusReport& report, const MemberStatus& lost);

}  // namespace fosterfs
