#pragma once

#include "tests/sim/machine.h"

namespace fosterfs::sim {

struct Allowed {
  bool page_faults = false;
  bool archive_faults = false;
};

// Mounts the disks read-only, so that looking changes nothing, and shows `inspect` the files. Then
// it runs fsck, which must be clean.
//
// A crash alone never needs a repair, so one that is not owed to a page fault is a bug that the
// archive would otherwise hide. The state of the volume is returned.
VolumeState audit(const Disks& disks, Allowed allowed, FunctionRef<void(FileSystem&)> inspect);

}  // namespace fosterfs::sim
