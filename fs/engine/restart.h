#pragma once

#include "fs/engine/pool/mini_transaction.h"

namespace fosterfs {

// What is left to do after analysis, none of which a request waits for: redo of the pages that
// nobody has touched, and a prefetch of those that were hot. Thread-safe.
class Restart {
 public:
  Restart(const PageContext& context, restore::DataCopy& data, std::vector<PageId> hot_pages)
      : context_(context), data_(data), hot_pages_(std::move(hot_pages)) {}

  // Each does a bounded piece of work, and returns false once there is none left.
  bool redo_some();
  bool prefetch_some();
  // Whether redo is about to go over the pages again that it could not read.
  bool is_about_to_retry();

  uint64_t pages_prefetched() const { return prefetched_; }

 private:
  void redo(const wal::PageState& state) FOSTERFS_REQUIRES(redo_mutex_);
  void queue_anchor(const wal::PageState& state);

  const PageContext& context_;
  restore::DataCopy& data_;
  std::atomic<uint64_t> prefetched_ = 0;

  Mutex redo_mutex_;
  PageId next_pending_ FOSTERFS_GUARDED_BY(redo_mutex_);
  PageId next_unanchored_ FOSTERFS_GUARDED_BY(redo_mutex_);
  unsigned retries_ FOSTERFS_GUARDED_BY(redo_mutex_) = 0;
  bool needs_retry_ FOSTERFS_GUARDED_BY(redo_mutex_) = false;

  Mutex prefetch_mutex_;
  std::vector<PageId> hot_pages_ FOSTERFS_GUARDED_BY(prefetch_mutex_);
  size_t next_hot_ FOSTERFS_GUARDED_BY(prefetch_mutex_) = 0;
};

}  // namespace fosterfs
