#include "wal/page_table.h"

#include <absl/container/btree_map.h>

namespace fosterfs::wal {
namespace {

struct Entry {
  Lsn last;
  Lsn image;
  PageKind kind = PageKind::kTree;
  Stage stage = Stage::kSettled;
};

PageState state_of(const std::pair<const PageId, Entry>& item) {
  const auto& [page, entry] = item;
  return {page, entry.last, entry.image, entry.kind, entry.stage};
}

}  // namespace

struct PageTable::Map : absl::btree_map<PageId, Entry> {};

PageTable::PageTable() : map_(std::make_unique<Map>()) {}
PageTable::~PageTable() = default;

void PageTable::load(std::span<const PageState> states) {
  const MutexLock lock(mutex_);
  for (const PageState& state : states) {
    const Stage stage = state.stage == Stage::kDirty ? Stage::kPending : state.stage;
    map_->insert(map_->end(), {state.page, {state.last, state.image, state.kind, stage}});
    if (stage == Stage::kPending) ++pending_;
  }
}

void PageTable::note(std::span<const Record> records, Stage stage) {
  const MutexLock lock(mutex_);
  add_blanks(records);
  ++version_;
  for (const Record& record : records) {
    if (record.is_tombstone()) {
      make_blank(record);
      continue;
    }
    Entry& entry = (*map_)[record.page];
    if (record.lsn <= entry.last) continue;
    if (record.is_image() || entry.stage > Stage::kDirty) entry.image = record.lsn;
    if (entry.stage == Stage::kPending) --pending_;
    if (stage == Stage::kPending) ++pending_;
    entry = {record.lsn, entry.image, record.kind(), stage};
  }
  for (const Record& record : records) {
    if (record.is_tombstone()) erase_blanks({record.page, record.argument});
  }
}

void PageTable::add_blanks(std::span<const Record> records) {
  try {
    for (const Record& record : records) {
      if (!record.is_tombstone()) map_->try_emplace(record.page);
    }
  } catch (const std::bad_alloc&) {
    for (const Record& record : records) erase_blanks({record.page, 1});
    throw;
  }
}

void PageTable::make_blank(const Record& tombstone) {
  const PageRange freed{tombstone.page, tombstone.argument};
  for (auto it = map_->lower_bound(freed.first); it != map_->end() && it->first < freed.end();
       ++it) {
    if (it->second.last > tombstone.lsn) continue;
    if (it->second.stage == Stage::kPending) --pending_;
    it->second = {};
  }
}

void PageTable::erase_blanks(PageRange range) {
  for (auto it = map_->lower_bound(range.first); it != map_->end() && it->first < range.end();) {
    it = it->second.last ? std::next(it) : map_->erase(it);
  }
}

void PageTable::start_chains_at(Lsn lsn) {
  const MutexLock lock(mutex_);
  for (auto& [page, entry] : *map_) {
    if (entry.stage <= Stage::kDirty) entry.image = lsn;
  }
  ++version_;
}

void PageTable::advance(PageId page, Lsn lsn, Stage at_most, Stage tree_stage, Stage data_stage) {
  const MutexLock lock(mutex_);
  const auto it = map_->find(page);
  if (it == map_->end() || it->second.last != lsn || it->second.stage > at_most) return;
  Entry& entry = it->second;
  if (entry.stage == Stage::kPending) --pending_;
  entry.stage = entry.kind == PageKind::kTree ? tree_stage : data_stage;
  if (entry.stage == Stage::kPending) ++pending_;
  ++version_;
}

void PageTable::mark_redone(PageId page, Lsn lsn) {
  advance(page, lsn, Stage::kPending, Stage::kDirty, Stage::kDirty);
}

void PageTable::mark_written(PageId page, Lsn lsn) {
  advance(page, lsn, Stage::kDirty, Stage::kUnanchored, Stage::kSettled);
}

void PageTable::mark_pending(PageId page, Lsn lsn) {
  advance(page, lsn, Stage::kDirty, Stage::kPending, Stage::kPending);
}

void PageTable::mark_anchored(PageId page, Lsn lsn) {
  advance(page, lsn, Stage::kUnanchored, Stage::kSettled, Stage::kSettled);
}

void PageTable::drop_archived(Lsn archive_end) {
  // In slices, so that appends to the log never wait long.
  constexpr size_t kSlice = 4096;
  for (PageId from; from != PageId::max();) {
    const MutexLock lock(mutex_);
    auto it = map_->lower_bound(from);
    for (size_t seen = 0; seen < kSlice && it != map_->end(); ++seen) {
      const bool done = it->second.stage == Stage::kSettled && it->second.last < archive_end;
      it = done ? map_->erase(it) : std::next(it);
    }
    from = it == map_->end() ? PageId::max() : it->first;
  }
}

std::optional<PageState> PageTable::find(PageId page) const {
  const MutexLock lock(mutex_);
  const auto it = map_->find(page);
  if (it == map_->end()) return std::nullopt;
  return state_of(*it);
}

std::vector<PageState> PageTable::snapshot() const {
  const MutexLock lock(mutex_);
  std::vector<PageState> states;
  states.reserve(map_->size());
  for (const auto& item : *map_) states.push_back(state_of(item));
  return states;
}

std::vector<PageState> PageTable::in_range(PageRange range) const {
  const MutexLock lock(mutex_);
  std::vector<PageState> states;
  for (auto it = map_->lower_bound(range.first); it != map_->end() && it->first < range.end();
       ++it) {
    states.push_back(state_of(*it));
  }
  return states;
}

std::vector<PageState> PageTable::at_stage(Stage stage, PageId from, size_t limit) const {
  const MutexLock lock(mutex_);
  std::vector<PageState> states;
  for (auto it = map_->lower_bound(from); it != map_->end() && states.size() < limit; ++it) {
    if (it->second.stage == stage) states.push_back(state_of(*it));
  }
  return states;
}

Lsn PageTable::oldest_image() const {
  const MutexLock lock(mutex_);
  Lsn oldest = Lsn::max();
  for (const auto& [page, entry] : *map_) {
    if (entry.stage <= Stage::kDirty) oldest = std::min(oldest, entry.image);
  }
  return oldest;
}

size_t PageTable::size() const {
  const MutexLock lock(mutex_);
  return map_->size();
}

size_t PageTable::pending() const {
  const MutexLock lock(mutex_);
  return pending_;
}

uint64_t PageTable::version() const {
  const MutexLock lock(mutex_);
  return version_;
}

}  // namespace fosterfs::wal
