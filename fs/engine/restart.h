#pragma once

#include "fs/engine/pool/mini_transaction.h"
#include "src/io/retry.h"

namespace fosterfs {

// What is left to do after analysis, none of which a request waits for: redo of the pages that
// nobody has touched, and a prefetch of those that were hot. Thread-safe.
class Restart {
 public:
  Restart(const PageContext& context, restore::DataCopy& data, const Clock& clock,
          std::vector<PageId> hot_pages);

  // Each does a bounded piece of work, and returns false once there is none left.
  bool redo_some();
  bool prefetch_some();
  // How long redo_some() would pause before it goes over the pages again that it could not read.
  Duration pause_before_redo();

  uint64_t pages_prefetched() const { return prefetched_; }

 private:
  bool end_pass() FOSTERFS_REQUIRES(redo_mutex_);
  void redo(const wal::PageState& state) FOSTERFS_REQUIRES(redo_mutex_);
  void queue_anchor(const wal::PageState& state);

  const PageContext& context_;
  restore::DataCopy& data_;
  const Clock& clock_;
  std::atomic<uint64_t> prefetched_ = 0;

  Mutex redo_mutex_{LockRank::kRedo};
  PageId next_pending_ FOSTERFS_GUARDED_BY(redo_mutex_);
  PageId next_unanchored_ FOSTERFS_GUARDED_BY(redo_mutex_);
  Backoff backoff_ FOSTERFS_GUARDED_BY(redo_mutex_);
  std::optional<Error> failure_ FOSTERFS_GUARDED_BY(redo_mutex_);  // in this pass

  Mutex prefetch_mutex_{LockRank::kPrefetch};
  std::vector<PageId> hot_pages_ FOSTERFS_GUARDED_BY(prefetch_mutex_);
  size_t next_hot_ FOSTERFS_GUARDED_BY(prefetch_mutex_) = 0;
};

}  // namespace fosterfs
