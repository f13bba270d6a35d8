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

// Shows `inspect` the files as the archive alone has them: at that mark, or with none at its end.
void audit_past(const testing::MemoryStore& archive, const std::string& mark,
                FunctionRef<void(FileSystem&)> inspect);

// Describes the files at that mark, or returns nothing if the archive refuses any of them as
// damaged.
std::optional<std::string> describe_past(const testing::MemoryStore& archive,
                                         const std::string& mark);

// Restores the archive to a new volume, which must pass an audit as a healthy one. With a
// `log`, it adds what that holds beyond the archive.
void audit_restore(const testing::MemoryStore& archive, FunctionRef<void(FileSystem&)> inspect,
                   Device* log = nullptr);

}  // namespace fosterfs::sim
