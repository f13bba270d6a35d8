#pragma once

#include <map>

#include "archive/catalog.h"
#include "archive/merge.h"

namespace fosterfs::archive {

// Starts merges and drives them. A long merge gives way to much smaller ones, or new runs would
// pile up behind it. Thread-safe: callers take turns.
class Merger {
 public:
  Merger(Storage& storage, Catalog& catalog, Janitor& janitor)
      : storage_(storage), catalog_(catalog), janitor_(janitor) {}

  // Returns false if there is nothing to merge.
  bool step();
  void abandon();
  uint64_t completed() const { return completed_; }

 private:
  void start_if_due() FOSTERFS_REQUIRES(mutex_);
  bool can_merge(const RunPtr& run) const FOSTERFS_REQUIRES(mutex_);

  Storage& storage_;
  Catalog& catalog_;
  Janitor& janitor_;
  std::atomic<uint64_t> completed_ = 0;
  Mutex mutex_;
  // Only the last, which is the smallest, advances.
  std::vector<std::unique_ptr<Merge>> merges_ FOSTERFS_GUARDED_BY(mutex_);
  // How many merges failed to read a run, by its first LSN.
  std::map<Lsn, unsigned> read_failures_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
