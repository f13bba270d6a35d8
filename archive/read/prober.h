#pragma once

#include <map>

#include "archive/read/part.h"

namespace fosterfs::archive {

// Notices that the store or one of the parts has gone, though nobody reads them. It reads the
// archive's superblock from the disk, lists the files, and reads the root of each part whose entry
// in that list is new or has changed. Thread-safe: callers take turns.
class Prober {
 public:
  explicit Prober(Storage& storage) : storage_(storage) {}

  // Archive::probe(). The caller holds `runs`, so the archive deletes none of their files.
  void probe(const Runs& runs);

 private:
  Storage& storage_;
  Mutex mutex_{LockRank::kProber};
  // By name, the stamp that each part had when its root was last read.
  std::map<std::string, uint64_t> stamps_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
