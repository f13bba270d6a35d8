#pragma once

#include <memory>

#include "fs/engine/pool/frame.h"
#include "fs/engine/pool/page_loader.h"
#include "src/base/sync.h"
#include "wal/page_table.h"

namespace fosterfs {

// The cache of tree and data pages. It never waits for a frame: only clean ones are evicted, and
// WriteBack keeps enough of them clean. Thread-safe.
class BufferPool {
 public:
  BufferPool(uint64_t bytes, PageLoader& loader, wal::PageTable& table);
  ~BufferPool();

  // The page, loaded and verified. The caller keeps it from being freed meanwhile, by its parent's
  // latch or its file's lock. Throws EIO.
  Pin fix(const PageVersion& expected);
  // The page's frame, which may be empty, for a caller who will overwrite all of it.
  Pin acquire(PageId page);
  // The page's frame, if it has one.
  Pin peek(PageId page);
  // Copies the page if the cache holds that very version. It loads nothing.
  bool copy_cached(const PageVersion& version, MutableBytes into);
  // Loads a page that the page table lists at this stage, with no parent at hand. Returns no pin if
  // it has been freed meanwhile. Throws EIO.
  Pin fix_listed(const wal::PageState& state);
  // Takes in a data page that was read around the cache and is bad on the device, so that it is
  // written back. The caller keeps it from changing meanwhile.
  void insert_repaired(const PageVersion& version, ByteView bytes);
  // Reads those of the pages that are not cached, in one call to the device. fix() verifies them.
  void read_ahead(std::span<const PageId> pages);
  // Reads pages into unused frames. Returns how many it read, or nothing if the cache is full.
  std::optional<size_t> prefetch(std::span<const PageId> pages);

  void mark_dirty(const Pin& pin);
  // Under the latch, as the page is copied for writing.
  void mark_clean(const Pin& pin);
  // Forgets freed pages, dirty or not.
  void discard(PageRange range);

  // Up to `limit` dirty pages from `from` on, in order.
  std::vector<PageId> dirty_pages(PageId from, size_t limit) const;
  size_t dirty_count() const { return dirty_count_; }
  // The cached pages that requests have read, in order.
  std::vector<PageId> hot_pages() const;
  size_t capacity() const { return capacity_; }
  uint64_t misses() const { return misses_; }

 private:
  struct Shard;
  struct Slab;
  struct DirtySet;

  Shard& shard_of(PageId page);
  // These two need the exclusive latch.
  void load(const Pin& pin, const PageVersion& expected);
  void finish_load(const Pin& pin, PageKind kind, PageLoader::Loaded loaded);
  // Returns the pages that it has read.
  std::vector<Pin> read_unverified(std::span<const PageId> pages);
  // An unused frame, with one pin.
  Frame& take_frame();
  Frame& frame_at(size_t index) const FOSTERFS_REQUIRES(clock_mutex_);
  bool try_evict(Frame& frame) FOSTERFS_REQUIRES(clock_mutex_);

  const size_t capacity_;
  PageLoader& loader_;
  wal::PageTable& table_;
  std::atomic<uint64_t> misses_ = 0;
  std::atomic<size_t> dirty_count_ = 0;

  // Locked in this order: the clock, a shard, the dirty set.
  mutable Mutex clock_mutex_{LockRank::kPoolClock};
  std::vector<std::unique_ptr<Slab>> slabs_ FOSTERFS_GUARDED_BY(clock_mutex_);
  size_t frame_count_ FOSTERFS_GUARDED_BY(clock_mutex_) = 0;
  size_t hand_ FOSTERFS_GUARDED_BY(clock_mutex_) = 0;
  std::vector<Shard> shards_;
  mutable Mutex dirty_mutex_{LockRank::kDirtySet};
  std::unique_ptr<DirtySet> dirty_ FOSTERFS_GUARDED_BY(dirty_mutex_);
};

}  // namespace fosterfs
