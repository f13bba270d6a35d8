#include "fs/engine/restart.h"

#include <utility>

#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr size_t kRedoneAtOnce = 64;
constexpr size_t kPrefetchedAtOnce = 256;
// The log may have the only copy of a page, and its read error may pass.
constexpr unsigned kRetries = 8;

}  // namespace

bool Restart::redo_some() {
  const MutexLock lock(redo_mutex_);
  context_.log.require_writable();
  for (const wal::Stage stage : {wal::Stage::kPending, wal::Stage::kUnanchored}) {
    PageId& next = stage == wal::Stage::kPending ? next_pending_ : next_unanchored_;
    const auto states = context_.table.at_stage(stage, next, kRedoneAtOnce);
    for (const wal::PageState& state : states) {
      context_.write_back.relieve();
      stage == wal::Stage::kPending ? redo(state) : queue_anchor(state);
    }
    next = states.size() < kRedoneAtOnce ? PageId::max() : states.back().page + 1;
    if (!states.empty()) return true;
  }
  if (!std::exchange(needs_retry_, false)) return false;
  ++retries_;
  next_pending_ = PageId();
  return true;
}

bool Restart::is_about_to_retry() {
  const MutexLock lock(redo_mutex_);
  return retries_ > 0 && !next_pending_;
}

void Restart::redo(const wal::PageState& state) {
  // Without a device, the page would only be dropped again. Any later one is filled from the
  // archive.
  bool skipped = state.kind == PageKind::kData && !data_.has_device();
  try {
    if (!skipped) context_.pool.fix_listed(state);
  } catch (const Error& error) {
    context_.log.require_writable();
    // In the end it is reported as lost, and must not hold the log for ever.
    skipped = error.is_damage() || retries_ == kRetries;
    needs_retry_ |= !skipped;
  }
  if (skipped) context_.table.mark_written(state.page, state.last);
}

void Restart::queue_anchor(const wal::PageState& state) {
  try {
    if (const Pin pin = context_.pool.fix_listed(state)) {
      const SharedLatch latch(pin.frame().latch);
      context_.write_back.add_unanchored(NodeVersion::of(pin.node()));
    }
  } catch (const Error&) {
    return;  // it is reported as lost, and stays in the page table
  }
}

bool Restart::prefetch_some() {
  const MutexLock lock(prefetch_mutex_);
  const size_t count = std::min(kPrefetchedAtOnce, hot_pages_.size() - next_hot_);
  const auto read = count > 0 && data_.is_whole()
                        ? context_.pool.prefetch(std::span(hot_pages_).subspan(next_hot_, count))
                        : std::nullopt;
  if (!read) {
    hot_pages_ = std::vector<PageId>();
    next_hot_ = 0;
    return false;
  }
  next_hot_ += count;
  prefetched_ += *read;
  return true;
}

}  // namespace fosterfs
