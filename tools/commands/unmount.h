#pragma once

#include "fs/host/mount_table.h"
#include "src/io/runtime.h"

namespace fosterfs {

// Unmounts, and returns when the daemon has exited. Also clears away a mount whose daemon has died.
// Throws if the mount is in use, or if the daemon could not close the volume.
void unmount_and_wait(const MountEntry& mount, EventSink& events);

}  // namespace fosterfs
