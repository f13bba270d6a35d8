#pragma once

#include "fs/posix/records.h"
#include "src/base/sync.h"

namespace fosterfs::posix {

// A copy in memory of what the kernel asks about before it opens the root directory. The control
// channel lies behind that, and must be within reach during a commit or a member's hang.
// Thread-safe, and get() waits for no I/O.
class RootCopy {
 public:
  explicit RootCopy(Store& store) : store_(store) {}

  RootSummary get() const;

  // Call either after each change of the root, still under its lock. They never throw.
  void update(const Inode& root);
  void reload();

 private:
  void mark_outdated();

  Store& store_;
  mutable Mutex mutex_{LockRank::kRootCopy};
  RootSummary summary_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::posix
