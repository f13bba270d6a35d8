#pragma once

#include "tools/cli/console.h"
#include "tools/mount/options.h"

namespace fosterfs {

// Exit statuses, as in mount(8).
inline constexpr int kMountDone = 0;
inline constexpr int kMountUsage = 1;
inline constexpr int kMountFailed = 32;

// Returns the exit status, or throws. Unless it stays in the foreground it returns twice: in the
// caller's process once the mount serves, and in the daemon once it is unmounted.
int run_mount(const MountArguments& arguments, Console& console);

}  // namespace fosterfs
