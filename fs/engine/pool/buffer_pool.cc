#include "fs/engine/pool/buffer_pool.h"

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "src/base/aligned_buffer.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr size_t kShards = 16;
constexpr size_t kSlabFrames = 256;
constexpr size_t kMinFrames = 32;
// What a page costs beside its frame: its entries in a shard and in the dirty set, and its share of
// the slab's alignment.
constexpr size_t kBookkeepingBytes = 80;

}  // namespace

struct BufferPool::Shard {
  Mutex mutex{LockRank::kPoolShard};
  absl::flat_hash_map<uint64_t, Frame*> frames FOSTERFS_GUARDED_BY(mutex);
};

// Memory is taken a slab at a time, so that a large cache costs nothing at mount.
struct BufferPool::Slab {
  AlignedBuffer memory{kSlabFrames * kPageSize};
  std::array<Frame, kSlabFrames> frames;
};

struct BufferPool::DirtySet : absl::btree_set<PageId> {};

BufferPool::BufferPool(uint64_t bytes, PageLoader& loader, wal::PageTable& table)
    : capacity_(
          std::max<size_t>(bytes / (kPageSize + sizeof(Frame) + kBookkeepingBytes), kMinFrames)),
      loader_(loader),
      table_(table),
      shards_(kShards),
      dirty_(std::make_unique<DirtySet>()) {}

BufferPool::~BufferPool() = default;

BufferPool::Shard& BufferPool::shard_of(PageId page) { return shards_[page.value() % kShards]; }

Frame& BufferPool::frame_at(size_t index) const {
  return slabs_[index / kSlabFrames]->frames[index % kSlabFrames];
}

bool BufferPool::try_evict(Frame& frame) {
  if (frame.pins != 0 || frame.dirty) return false;
  const uint64_t page = frame.page;
  if (page == 0) return frame.pins == 0;
  if (frame.referenced.exchange(false)) return false;

  Shard& shard = shard_of(PageId(page));
  const MutexLock lock(shard.mutex);
  // Only a pinned frame becomes dirty, and a first pin needs this lock.
  if (frame.page != page || frame.pins != 0 || frame.dirty) return false;
  shard.frames.erase(page);
  frame.page = 0;
  return true;
}

Frame& BufferPool::take_frame() {
  const MutexLock lock(clock_mutex_);
  Frame* frame = nullptr;
  const size_t patience = frame_count_ < capacity_ ? 0 : 2 * frame_count_;
  for (size_t seen = 0; seen < patience && frame == nullptr; ++seen) {
    hand_ = (hand_ + 1) % frame_count_;
    if (try_evict(frame_at(hand_))) frame = &frame_at(hand_);
  }
  // Past the capacity only if all frames are dirty or pinned, which is by a few for each thread.
  if (frame == nullptr) {
    if (frame_count_ % kSlabFrames == 0) slabs_.push_back(std::make_unique<Slab>());
    frame = &frame_at(frame_count_);
    frame->memory = slabs_.back()->memory.page(frame_count_ % kSlabFrames).data();
    ++frame_count_;
  }
  frame->pins = 1;
  frame->content = Frame::Content::kEmpty;
  frame->chain_length = 0;
  frame->referenced = false;
  frame->was_read = false;
  return *frame;
}

Pin BufferPool::peek(PageId page) {
  Shard& shard = shard_of(page);
  const MutexLock lock(shard.mutex);
  const auto it = shard.frames.find(page.value());
  if (it == shard.frames.end()) return {};
  ++it->second->pins;
  return {*it->second, page};
}

bool BufferPool::copy_cached(const PageVersion& version, MutableBytes into) {
  const Pin pin = peek(version.page);
  if (!pin) return false;
  Frame& frame = pin.frame();
  const SharedLatch latch(frame.latch);
  if (!frame.loaded() || frame.kind != version.kind || frame.lsn != version.lsn) return false;
  copy_bytes(frame.bytes(), into);
  return true;
}

Pin BufferPool::acquire(PageId page) {
  if (!page) fail_damaged("a pointer names no page");
  if (Pin pin = peek(page)) return pin;
  Pin fresh(take_frame(), page);
  Shard& shard = shard_of(page);
  const MutexLock lock(shard.mutex);
  const auto [it, inserted] = shard.frames.try_emplace(page.value(), &fresh.frame());
  if (inserted) {
    fresh.frame().page = page.value();
    return fresh;
  }
  ++it->second->pins;
  return {*it->second, page};
}

void BufferPool::load(const Pin& pin, const PageVersion& expected) {
  Frame& frame = pin.frame();
  if (frame.content.exchange(Frame::Content::kEmpty) == Frame::Content::kUnverified) {
    if (const auto lsn = loader_.verify(expected, frame.bytes())) {
      return finish_load(pin, expected.kind, {*lsn});
    }
  }
  ++misses_;
  finish_load(pin, expected.kind, loader_.load(expected, frame.bytes()));
}

void BufferPool::finish_load(const Pin& pin, PageKind kind, PageLoader::Loaded loaded) {
  // Without a log to write ahead, the page is simply rebuilt again when it is next needed.
  if (loaded.needs_write && loader_.can_write_back()) {
    mark_dirty(pin);
    table_.mark_redone(pin.page(), loaded.lsn);
  }
  Frame& frame = pin.frame();
  frame.kind = kind;
  frame.lsn = loaded.lsn;
  frame.content = Frame::Content::kLoaded;
}

void BufferPool::insert_repaired(const PageVersion& version, ByteView bytes) {
  const Pin pin = acquire(version.page);
  const ExclusiveLatch latch(pin.frame().latch);
  if (pin.frame().loaded()) return;  // whoever loaded it has met the same copy
  copy_bytes(bytes, pin.frame().bytes());
  finish_load(pin, version.kind, {version.lsn, true});
}

Pin BufferPool::fix(const PageVersion& expected) {
  Pin pin = acquire(expected.page);
  Frame& frame = pin.frame();
  if (!frame.loaded()) {
    const ExclusiveLatch latch(frame.latch);
    if (!frame.loaded()) load(pin, expected);
  }
  if (!frame.referenced) frame.referenced = true;
  if (!frame.was_read) frame.was_read = true;
  return pin;
}

Pin BufferPool::fix_listed(const wal::PageState& state) {
  Pin pin = acquire(state.page);
  const ExclusiveLatch latch(pin.frame().latch);
  // A free from now on finds the frame and discards it. An earlier one shows in the table.
  if (table_.find(state.page) != state) return {};
  if (!pin.frame().loaded()) load(pin, {state.page, state.kind, state.last});
  // It may have been loaded while there was no log to write ahead.
  if (state.stage == wal::Stage::kPending) {
    mark_dirty(pin);
    table_.mark_redone(state.page, state.last);
  }
  return pin;
}

void BufferPool::read_ahead(std::span<const PageId> pages) {
  if (loader_.has_whole_device() && !read_unverified(pages).empty()) ++misses_;
}

std::optional<size_t> BufferPool::prefetch(std::span<const PageId> pages) {
  {
    const MutexLock lock(clock_mutex_);
    if (frame_count_ + pages.size() > capacity_) return std::nullopt;
  }
  const std::vector<Pin> pins = read_unverified(pages);
  for (const Pin& pin : pins) pin.frame().was_read = true;
  return pins.size();
}

std::vector<Pin> BufferPool::read_unverified(std::span<const PageId> pages) {
  std::vector<Pin> pins;
  std::vector<ExclusiveLatch> latches;
  std::vector<PageId> wanted;
  std::vector<MutableBytes> into;
  for (const PageId page : pages) {
    Pin pin = acquire(page);
    ExclusiveLatch latch(pin.frame().latch, std::try_to_lock);
    if (!latch || pin.frame().content != Frame::Content::kEmpty) continue;
    const auto state = table_.find(page);
    if (state && state->stage == wal::Stage::kPending) continue;
    wanted.push_back(page);
    into.push_back(pin.frame().bytes());
    pins.push_back(std::move(pin));
    latches.push_back(std::move(latch));
  }
  if (wanted.empty() || !loader_.load_unverified(wanted, into)) return {};
  for (const Pin& pin : pins) pin.frame().content = Frame::Content::kUnverified;
  return pins;
}

void BufferPool::mark_dirty(const Pin& pin) {
  if (pin.frame().dirty) return;
  const MutexLock lock(dirty_mutex_);
  if (!pin.alive()) return;
  pin.frame().dirty = true;
  dirty_->insert(pin.page());
  dirty_count_ = dirty_->size();
}

void BufferPool::mark_clean(const Pin& pin) {
  pin.frame().chain_length = 0;
  const MutexLock lock(dirty_mutex_);
  if (!pin.frame().dirty.exchange(false)) return;
  dirty_->erase(pin.page());
  dirty_count_ = dirty_->size();
}

void BufferPool::discard(PageRange range) {
  for (PageId page = range.first; page < range.end(); page = page + 1) {
    Shard& shard = shard_of(page);
    const MutexLock lock(shard.mutex);
    const auto entry = shard.frames.extract(page.value());
    if (!entry) continue;
    const MutexLock dirty_lock(dirty_mutex_);
    dirty_->erase(page);
    dirty_count_ = dirty_->size();
    entry.mapped()->dirty = false;
    entry.mapped()->page = 0;  // last, as it lets the clock take the frame
  }
}

std::vector<PageId> BufferPool::dirty_pages(PageId from, size_t limit) const {
  const MutexLock lock(dirty_mutex_);
  std::vector<PageId> pages;
  for (auto it = dirty_->lower_bound(from); it != dirty_->end() && pages.size() < limit; ++it) {
    pages.push_back(*it);
  }
  return pages;
}

std::vector<PageId> BufferPool::hot_pages() const {
  std::vector<PageId> pages;
  for (size_t index = 0;;) {
    const MutexLock lock(clock_mutex_);
    const size_t end = std::min(frame_count_, index + kSlabFrames);
    if (index == end) break;
    for (; index < end; ++index) {
      const Frame& frame = frame_at(index);
      const PageId page(frame.page);
      if (page && frame.was_read) pages.push_back(page);
    }
  }
  std::ranges::sort(pages);
  pages.erase(std::unique(pages.begin(), pages.end()), pages.end());
  return pages;
}

}  // namespace fosterfs
