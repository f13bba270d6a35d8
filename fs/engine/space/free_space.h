#pragma once

#include "fs/engine/space/space_format.h"
#include "fs/engine/tree/foster_tree.h"
#include "restore/segment_builder.h"
#include "src/base/range_set.h"

namespace fosterfs {

// The allocator. Its bitmaps are a Foster B-tree, changed in the same batch as the pages that they
// describe. A claim exists only in memory, so a crash leaks nothing. Thread-safe.
//
// Bitmaps have a fixed size, so only adding a chunk can split a node of this tree. That is done
// ahead of need, while the chunks so far still have pages for the split.
class FreeSpace final : public Ledger, public restore::AllocationMap {
 public:
  FreeSpace(const PageContext& context, uint64_t total_pages);

  // Logs the roots of both trees, for a new volume.
  void create();
  // `counting_since` is the superblock's.
  void load(uint64_t counting_since = 0);

  // Prefers `near`, then the lowest ids. Throws ENOSPC.
  PageClaim claim(size_t count, PageId near, Urgency urgency);
  PageClaim claim_node(TreeId tree, Urgency urgency) override;
  void stage(MiniTransaction& mtr, const SpaceDelta& delta) override;

  std::vector<bool> allocated(PageRange range) override;
  // Above every page that was ever allocated.
  uint64_t high_water() const { return std::min<uint64_t>(total_pages_, chunks_ * kChunkPages); }
  // The page after the last one that is allocated or claimed.
  uint64_t end_of_use();
  // Sets the size of the volume to `pages`, if no page beyond is in use. Returns the size that it
  // has then, or else the least that it needs.
  uint64_t resize(uint64_t pages);
  SpaceUsage usage() const;
  // The pages that are allocated and unwritten.
  uint64_t reserved() const { return std::min<uint64_t>(reserved_, allocated_); }
  // Call before the first change that reserves pages.
  void begin_counting_reserved();
  // Sets that count, if one is kept. No other change may run beside it.
  void correct_reserved(uint64_t pages);
  // At least as many as discard_some() has yet to pass on.
  uint64_t undiscarded_pages() const;
  // Passes on the free pages of one chunk that has not been passed on since its last free. They are
  // durably free, and stay free during the call. Returns false if no such chunk is left.
  bool discard_some(FunctionRef<void(PageRange)> discard);
  FosterTree& tree() { return tree_; }

 private:
  uint64_t reserve() const;
  Bytes bitmap_of(uint64_t chunk) const;
  uint64_t end_of_use(uint64_t at_least) const FOSTERFS_REQUIRES(mutex_);
  void add_chunk(uint64_t chunk);
  PageClaim take(size_t count, PageId near) FOSTERFS_REQUIRES(mutex_);
  // Returns how many it took.
  size_t take_from(PageId from, size_t count, std::vector<PageRange>& taken)
      FOSTERFS_REQUIRES(mutex_);
  bool mark(MiniTransaction& mtr, const Pin& leaf, PageRange piece, bool to);
  void stage_reserved(MiniTransaction& mtr, int64_t change);
  bool update_summary(MiniTransaction& mtr, const Pin& leaf,
                      FunctionRef<void(SpaceSummary&)> update);

  const PageContext& context_;
  std::atomic<uint64_t> total_pages_;
  FosterTree tree_;

  // Mirrors of the summary. They change under the latch of its leaf.
  std::atomic<uint64_t> allocated_ = 0;
  std::atomic<uint64_t> inodes_ = 0;
  std::atomic<uint64_t> chunks_ = 0;
  // Likewise, of the count of reserved pages.
  std::atomic<bool> counts_reserved_ = false;
  std::atomic<uint64_t> reserved_ = 0;
  uint64_t counting_since_ = 0;

  Mutex grow_mutex_{LockRank::kSpaceGrowth};
  // Held while reading bitmaps, so never taken under a latch.
  Mutex mutex_{LockRank::kClaims};
  RangeSet claimed_ FOSTERFS_GUARDED_BY(mutex_);

  // Taken under latches.
  mutable Mutex hint_mutex_{LockRank::kSpaceHints};
  RangeSet full_chunks_ FOSTERFS_GUARDED_BY(hint_mutex_);  // by chunk number; some may be missing
  RangeSet discarded_chunks_ FOSTERFS_GUARDED_BY(hint_mutex_);  // likewise
};

}  // namespace fosterfs
