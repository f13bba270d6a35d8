#pragma once

#include <string>

#include "fs/host/mount_table.h"

namespace fosterfs {

// Moves this process, which has one thread, to a mount namespace in which the view lies over every
// mount of the volume, and its working directory with it. An ordinary user also gets a user
// namespace, with the same ids. If it throws, the process must not go on.
void enter_view(const MountEntry& top, const std::string& view);

}  // namespace fosterfs
