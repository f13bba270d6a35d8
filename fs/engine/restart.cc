#include "fs/engine/restart.h"

#include <utility>

#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr size_t kRedoneAtOnce = 64;
constexpr size_t kPrefetchedAtOnce = 256;
// The log may have the only copy of a page, and its read error may pass.
constexpr Duration kPatience = std::chrono::seconds(16);

}  // namespace

Restart::Restart(const PageContext& context, restore::DataCopy& data, const Clock& clock,
                 std::vector<PageId> hot_pages)
    : context_(context),
      data_(data),
      clock_(clock),
      backoff_(clock),
      hot_pages_(std::move(hot_pages)) {}

bool Restart::redo_some() {
  clock_.sleep_for(pause_before_redo());
  const MutexLock lock(redo_mutex_);
  context_.log.require_writable();
  for (const wal::Stage stage : {wal::Stage::kPending, wal::Stage::kUnanchored}) {
    PageId& next = stage == wal::Stage::kPending ? next_pending_ : next_unanchored_;
    const auto states = context_.table.at_stage(stage, next, kRedoneAtOnce);
    for (const wal::PageState& state : states) {
      // Not relieve(): if the device takes no pages, no more may become dirty.
      if (context_.pool.dirty_count() > context_.write_back.dirty_limit()) {
        context_.write_back.write_next();
      }
      stage == wal::Stage::kPending ? redo(state) : queue_anchor(state);
    }
    next = states.size() < kRedoneAtOnce ? PageId::max() : states.back().page + 1;
    if (!states.empty()) return true;
  }
  return end_pass();
}

// Pages are pending again if they could not be read, or if the flush after their write has failed.
bool Restart::end_pass() {
  const std::optional<Error> failure = std::exchange(failure_, std::nullopt);
  failure ? void(backoff_.note_failure(failure->kind())) : backoff_.note_success();
  if (context_.table.pending() == 0) return false;
  next_pending_ = PageId();
  if (failure && failure->is_shortage()) throw Error(*failure);
  return true;
}

Duration Restart::pause_before_redo() {
  const MutexLock lock(redo_mutex_);
  return backoff_.wait();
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
    const bool is_lasting = backoff_.is_lasting() && backoff_.failing_for() >= kPatience;
    skipped = error.is_damage() || (is_lasting && !error.is_shortage());
    if (!skipped) failure_ = error;
  }
  if (skipped) context_.table.mark_written(state.page, state.last);
}

void Restart::queue_anchor(const wal::PageState& state) {
  try {
    if (const Pin pin = context_.pool.fix_listed(state)) {
      const SharedLatch latch(pin.frame().latch);
      context_.write_back.add_unanchored(NodeVersion::of(pin.node()));
    }
  } catch (const Error& error) {
    if (error.is_shortage()) throw;  // or else it is reported as lost, and stays in the page table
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
