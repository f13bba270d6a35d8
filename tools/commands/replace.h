#pragma once

#include "fs/host/mount_table.h"
#include "tools/commands/admin.h"

namespace fosterfs {

// `fosterfs replace`. Returns the exit status, or throws.
int run_replace(const MountEntry& mount, const AdminArguments& arguments, EventSink& events);

// `fosterfs wait`, likewise.
int run_wait(const MountEntry& mount, EventSink& events);

}  // namespace fosterfs
