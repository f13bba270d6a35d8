#include "fs/engine/space/free_space.h"

namespace fosterfs {
namespace {

// Kept free within the chunks so far, for the splits that adding a chunk may need.
constexpr uint64_t kGrowthMargin = 32;
constexpr uint64_t kMaxReserve = 1024;

uint64_t chunk_of(PageId page) { return page.value() / kChunkPages; }

// Calls `visit` with the parts of `range` that lie in each chunk.
void for_each_piece(PageRange range, FunctionRef<void(PageRange)> visit) {
  while (range.count > 0) {
    const uint64_t count = std::min(range.count, kChunkPages - (range.first.value() % kChunkPages));
    visit({range.first, count});
    range = {range.first + count, range.count - count};
  }
}

bool is_full(ByteView bitmap) {
  return std::ranges::all_of(bitmap, [](uint8_t byte) { return byte == 0xff; });
}

}  // namespace

FreeSpace::FreeSpace(const PageContext& context, uint64_t total_pages)
    : context_(context), total_pages_(total_pages), tree_(context, TreeId::kFreeSpace, *this) {}

void FreeSpace::create() {
  const uint64_t used = Descent::root_of(TreeId::kFreeSpace).value() + 1;
  Bytes bitmap(kBitmapBytes);
  FOSTERFS_CHECK(flip_bits(bitmap, 0, used, true));

  MiniTransaction mtr(context_);
  mtr.include_new(Descent::root_of(TreeId::kFiles), TreeId::kFiles);
  const Pin root = mtr.include_new(Descent::root_of(TreeId::kFreeSpace), TreeId::kFreeSpace);
  FOSTERFS_CHECK(mtr.begin());
  NodeEdit& edit = mtr.edit(root);
  FOSTERFS_CHECK(edit.put(kSummaryKey, SpaceSummary{.allocated = used, .chunks = 1}.encode()));
  FOSTERFS_CHECK(edit.put(chunk_key(0), bitmap));
  mtr.commit();
}

void FreeSpace::load(uint64_t counting_since) {
  const SpaceSummary summary = SpaceSummary::decode(tree_.get(kSummaryKey).value_or(Bytes()));
  // A volume that has shrunk keeps the bitmaps of its old end.
  if (summary.chunks > kMaxDeviceBytes / kPageSize / kChunkPages ||
      summary.allocated > std::min<uint64_t>(total_pages_, summary.chunks * kChunkPages)) {
    fail(kDamaged, "the free-space summary does not fit the volume");
  }
  allocated_ = summary.allocated;
  inodes_ = summary.inodes;
  chunks_ = summary.chunks;
  counting_since_ = counting_since;
  if (const std::optional<Bytes> stored = tree_.get(kReservedKey)) {
    const ReservedCount count = ReservedCount::decode(*stored);
    counts_reserved_ = true;
    reserved_ = count.counting_since == counting_since ? count.pages : 0;
  }
  const MutexLock lock(hint_mutex_);
  full_chunks_.insert({PageId(), summary.first_open});
}

// What only deletes may use: they can split a node, to record an orphan.
uint64_t FreeSpace::reserve() const { return std::min<uint64_t>(kMaxReserve, total_pages_ / 32); }

SpaceUsage FreeSpace::usage() const {
  const uint64_t total = total_pages_;
  const uint64_t free = total - std::min<uint64_t>(allocated_, total);
  return {total, free, free - std::min(free, reserve()), inodes_};
}

uint64_t FreeSpace::end_of_use(uint64_t at_least) const {
  // Claims first: one ends only after its pages are marked.
  const std::vector<PageRange> claims = claimed_.ranges();
  uint64_t needed = claims.empty() ? at_least : std::max(at_least, claims.back().end().value());
  for (uint64_t end = high_water(); end > needed; end = round_down(end - 1, kChunkPages)) {
    const Bytes bitmap = bitmap_of((end - 1) / kChunkPages);
    for (uint64_t page = round_down(end - 1, kChunkPages); page < end; ++page) {
      if (bit_is_set(bitmap, page % kChunkPages)) needed = std::max(needed, page + 1);
    }
  }
  return needed;
}

uint64_t FreeSpace::end_of_use() {
  const MutexLock lock(mutex_);
  return end_of_use(0);
}

uint64_t FreeSpace::resize(uint64_t pages) {
  const MutexLock lock(mutex_);
  const uint64_t needed = end_of_use(pages);
  if (needed == pages) total_pages_ = pages;
  return needed;
}

Bytes FreeSpace::bitmap_of(uint64_t chunk) const {
  std::optional<Bytes> bitmap = tree_.get(chunk_key(chunk));
  if (!bitmap || bitmap->size() != kBitmapBytes) {
    fail_damaged("the free-space map has no bitmap for chunk {}", chunk);
  }
  return std::move(*bitmap);
}

PageClaim FreeSpace::claim(size_t count, PageId near, Urgency urgency) {
  context_.log.require_writable();
  for (;;) {
    uint64_t chunks = 0;
    {
      const MutexLock lock(mutex_);
      // Between a commit and the end of its claim, pages count twice. That errs on the safe side.
      const uint64_t wanted = allocated_ + claimed_.page_count() + count;
      if (wanted + (urgency == Urgency::kOrdinary ? reserve() : 0) > total_pages_) {
        fail(ENOSPC, "the volume is full");
      }
      chunks = chunks_;
      if (wanted + kGrowthMargin <= chunks * kChunkPages || chunks * kChunkPages >= total_pages_) {
        return take(count, near);
      }
    }
    add_chunk(chunks);
  }
}

PageClaim FreeSpace::claim_node(TreeId tree, Urgency urgency) {
  if (tree == TreeId::kFiles) return claim(1, PageId(), urgency);
  const MutexLock lock(mutex_);
  return take(1, PageId());
}

void FreeSpace::add_chunk(uint64_t chunk) {
  const MutexLock lock(grow_mutex_);
  if (chunks_ > chunk) return;
  const FosterTree::Keys keys = {{chunk_key(chunk), {Bytes(kBitmapBytes)}}};
  tree_.update(keys, Urgency::kFreesSpace, [&](MiniTransaction& mtr) {
    const Pin leaf = tree_.leaf_for(kSummaryKey);
    mtr.include(leaf);
    mtr.add_step([&, leaf] {
      return update_summary(mtr, leaf, [&](SpaceSummary& summary) { summary.chunks = chunk + 1; });
    });
  });
}

PageClaim FreeSpace::take(size_t count, PageId near) {
  std::vector<PageRange> taken;
  const auto release = [this](std::span<const PageRange> ranges) {
    const MutexLock lock(mutex_);
    for (const PageRange& range : ranges) claimed_.erase(range);
  };
  try {
    size_t missing = count;
    if (near && near.value() < high_water()) missing -= take_from(near, missing, taken);
    for (uint64_t chunk = 0; missing > 0; ++chunk) {
      {
        const MutexLock lock(hint_mutex_);
        chunk = full_chunks_.next_absent(PageId(chunk)).value();
      }
      if (chunk * kChunkPages >= high_water()) fail(ENOSPC, "the volume is full");
      missing -= take_from(PageId(chunk * kChunkPages), missing, taken);
    }
  } catch (const Error&) {
    for (const PageRange& range : taken) claimed_.erase(range);
    throw;
  }
  return {std::move(taken), release};
}

size_t FreeSpace::take_from(PageId from, size_t count, std::vector<PageRange>& taken) {
  const uint64_t chunk = chunk_of(from);
  const Bytes bitmap = bitmap_of(chunk);
  const PageId end(std::min<uint64_t>(total_pages_, (chunk + 1) * kChunkPages));
  std::vector<PageRange> found;
  size_t pages = 0;
  for (PageId page = from; page < end && pages < count; page = page + 1) {
    const uint64_t bit = page.value() % kChunkPages;
    if (bit % 64 == 0 && load_le<uint64_t>(&bitmap[bit / 8]) == ~uint64_t{0}) {
      page = page + 63;
    } else if (!bit_is_set(bitmap, bit) && !claimed_.contains(page)) {
      append_page(found, page);
      ++pages;
    }
  }
  for (const PageRange& range : found) {
    claimed_.insert(range);
    taken.push_back(range);
  }
  return pages;
}

void FreeSpace::stage(MiniTransaction& mtr, const SpaceDelta& delta) {
  uint64_t net = 0;  // wraps around if it is negative
  for (const bool to : {true, false}) {
    for (const PageRange& range : to ? delta.allocated : delta.freed) {
      if (range.first <= Descent::root_of(TreeId::kFreeSpace) ||
          range.first.value() >= high_water() || range.end().value() > high_water()) {
        fail_damaged("page {} lies outside the volume's space", range.first);
      }
      net += to ? range.count : -range.count;
      if (!to) mtr.free(range);
      for_each_piece(range, [&](PageRange piece) {
        const Pin leaf = tree_.leaf_for(chunk_key(chunk_of(piece.first)));
        mtr.include(leaf);
        mtr.add_step([this, &mtr, leaf, piece, to] { return mark(mtr, leaf, piece, to); });
      });
    }
  }
  if (delta.reserved != 0 && counts_reserved_) stage_reserved(mtr, delta.reserved);
  if (delta.allocated.empty() && delta.freed.empty() && delta.inodes == 0) return;
  const Pin leaf = tree_.leaf_for(kSummaryKey);
  mtr.include(leaf);
  mtr.add_step([this, &mtr, leaf, net, inodes = delta.inodes] {
    return update_summary(mtr, leaf, [&](SpaceSummary& summary) {
      summary.allocated += net;
      summary.inodes += static_cast<uint64_t>(inodes);
    });
  });
}

void FreeSpace::begin_counting_reserved() {
  if (counts_reserved_) return;
  const MutexLock lock(grow_mutex_);
  if (counts_reserved_) return;
  tree_.update({{Key(kReservedKey), {ReservedCount().encode()}}}, Urgency::kOrdinary,
               [](MiniTransaction&) {});
  counts_reserved_ = true;
}

void FreeSpace::correct_reserved(uint64_t pages) {
  if (!counts_reserved_ || pages == reserved_) return;
  tree_.update({{Key(kReservedKey), {ReservedCount{pages, counting_since_}.encode()}}},
               Urgency::kFreesSpace, [](MiniTransaction&) {});
  reserved_ = pages;
}

void FreeSpace::stage_reserved(MiniTransaction& mtr, int64_t change) {
  const Pin leaf = tree_.leaf_for(kReservedKey);
  mtr.include(leaf);
  mtr.add_step([this, &mtr, leaf, change] {
    NodeEdit& edit = mtr.edit(leaf);
    if (!FosterTree::holds(edit.node(), kReservedKey)) return false;
    // Pages that were reserved before the count began would take it below zero.
    const auto pages =
        static_cast<uint64_t>(std::max<int64_t>(static_cast<int64_t>(reserved()) + change, 0));
    if (!edit.put(kReservedKey, ReservedCount{pages, counting_since_}.encode())) {
      fail_damaged("the free-space map has lost its count of reserved pages");
    }
    mtr.on_commit([this, pages] { reserved_ = pages; });
    return true;
  });
}

uint64_t FreeSpace::undiscarded_pages() const {
  const MutexLock lock(hint_mutex_);
  const uint64_t touched = high_water();
  return std::min(touched - std::min<uint64_t>(touched, allocated_),
                  (chunks_ - discarded_chunks_.page_count()) * kChunkPages);
}

bool FreeSpace::discard_some(FunctionRef<void(PageRange)> discard) {
  const MutexLock lock(mutex_);
  PageId chunk;
  {
    const MutexLock hint_lock(hint_mutex_);
    chunk = discarded_chunks_.next_absent(PageId());
    if (chunk.value() >= chunks_) return false;
    discarded_chunks_.insert({chunk, 1});  // first, so that a free from now on takes it out again
  }
  try {
    const Bytes bitmap = bitmap_of(chunk.value());
    const PageId first(chunk.value() * kChunkPages);
    std::vector<PageRange> free;
    for (PageId page = first; page < first + kChunkPages && page.value() < total_pages_;
         page = page + 1) {
      if (!bit_is_set(bitmap, page - first) && !claimed_.contains(page)) append_page(free, page);
    }
    if (!free.empty()) context_.log.flush_all();  // rule D2
    for (const PageRange& range : free) discard(range);
  } catch (const Error&) {
    const MutexLock hint_lock(hint_mutex_);
    discarded_chunks_.erase({chunk, 1});
    throw;
  }
  return true;
}

bool FreeSpace::mark(MiniTransaction& mtr, const Pin& leaf, PageRange piece, bool to) {
  const uint64_t chunk = chunk_of(piece.first);
  const Key key = chunk_key(chunk);
  NodeEdit& edit = mtr.edit(leaf);
  if (!FosterTree::holds(edit.node(), key)) return false;
  const auto slot = edit.node().find(key);
  Bytes bitmap = slot ? to_bytes(edit.node().value(*slot)) : Bytes();
  if (bitmap.size() != kBitmapBytes ||
      !flip_bits(bitmap, piece.first.value() % kChunkPages, piece.count, to)) {
    fail_damaged("the free-space map is wrong about page {}", piece.first);
  }
  FOSTERFS_CHECK(edit.put(key, bitmap));

  // A chunk may be thought open when it is full, but never the reverse.
  if (!to) {
    const MutexLock lock(hint_mutex_);
    full_chunks_.erase({PageId(chunk), 1});
  }
  mtr.on_commit([this, chunk, to, full = is_full(bitmap)] {
    const MutexLock lock(hint_mutex_);
    if (!to) discarded_chunks_.erase({PageId(chunk), 1});
    full_chunks_.erase({PageId(chunk), 1});
    if (full) full_chunks_.insert({PageId(chunk), 1});
  });
  return true;
}

bool FreeSpace::update_summary(MiniTransaction& mtr, const Pin& leaf,
                               FunctionRef<void(SpaceSummary&)> update) {
  NodeEdit& edit = mtr.edit(leaf);
  if (!FosterTree::holds(edit.node(), kSummaryKey)) return false;
  const auto slot = edit.node().find(kSummaryKey);
  SpaceSummary summary = SpaceSummary::decode(slot ? edit.node().value(*slot) : ByteView());
  update(summary);
  {
    const MutexLock lock(hint_mutex_);
    summary.first_open = std::min(summary.chunks, full_chunks_.next_absent(PageId()).value());
  }
  FOSTERFS_CHECK(edit.put(kSummaryKey, summary.encode()));
  mtr.on_commit([this, summary] {
    allocated_ = summary.allocated;
    inodes_ = summary.inodes;
    chunks_ = summary.chunks;
  });
  return true;
}

std::vector<bool> FreeSpace::allocated(PageRange range) {
  std::vector<bool> flags(range.count);
  for_each_piece(range, [&](PageRange piece) {
    if (chunk_of(piece.first) >= chunks_) return;
    const Bytes bitmap = bitmap_of(chunk_of(piece.first));
    for (PageId page = piece.first; page < piece.end(); page = page + 1) {
      flags[page - range.first] = bit_is_set(bitmap, page.value() % kChunkPages);
    }
  });
  return flags;
}

}  // namespace fosterfs
