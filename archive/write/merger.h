#pragma once

#include <map>

#include "archive/write/catalog.h"
#include "archive/write/merge.h"

namespace fosterfs::archive {

// Starts merges and drives them. A long merge gives way to much smaller ones, or new runs would
// pile up behind it. Thread-safe: callers take turns.
class Merger {
 public:
  Merger(Storage& storage, Catalog& catalog, GarbageCollector& garbage)
      : storage_(storage), catalog_(catalog), garbage_(garbage) {}

  // Returns false if there is nothing to merge. It starts no large merge of more than `room` bytes.
  bool step(uint64_t room);
  // Leaves the runs before `lsn` to a fold, and abandons any merge of them.
  void keep_off(Lsn lsn);
  // Returns whether it gave up any merge but a small one.
  bool abandon();
  uint64_t completed() const { return completed_; }

 private:
  void start_if_due(uint64_t room) FOSTERFS_REQUIRES(mutex_);
  bool can_merge(const RunPtr& run) const FOSTERFS_REQUIRES(mutex_);

  Storage& storage_;
  Catalog& catalog_;
  GarbageCollector& garbage_;
  std::atomic<uint64_t> completed_ = 0;
  Mutex mutex_{LockRank::kMerger};
  // Only the last, which is the smallest, advances.
  std::vector<std::unique_ptr<Merge>> merges_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn off_limits_ FOSTERFS_GUARDED_BY(mutex_);
  // How many merges failed to read a run, by its first LSN.
  std::map<Lsn, unsigned> read_failures_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
