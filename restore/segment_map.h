#pragma once

#include <deque>
#include <span>

#include "restore/pace.h"
#include "src/base/range_set.h"

namespace fosterfs::restore {

struct RestoreProgress {
  uint64_t done_pages = 0;
  uint64_t total_pages = 0;
  uint64_t segments_on_demand = 0;
  uint64_t segments_swept = 0;
};

// Which segments of a new data device are restored, and which come next. Not thread-safe.
class SegmentMap {
 public:
  enum class State : uint8_t { kMissing, kBeingRestored, kRestored };

  // A device that lacks nothing.
  SegmentMap() = default;
  // A device that lacks the pages below `limit`, apart from those in `restored`.
  SegmentMap(uint64_t limit, std::span<const PageRange> restored, const Pace& pace = {});

  State state_of(PageId page) const;
  bool holds(PageRange range) const;
  bool complete() const { return restored_.page_count() == limit_.value(); }

  // Moves a missing page's segment ahead of the sweep.
  void request(PageId page);

  // Marks the next segments as being restored and returns them: first some that were requested,
  // then the sweep's next stretch, so that neither starves the other. On a `quiet` volume that
  // stretch is longer, which saves flushes.
  std::vector<PageRange> begin_step(bool quiet = false);
  // Counts them as restored, or else as missing again.
  void end_step(bool restored);

  std::vector<PageRange> restored() const { return restored_.ranges(); }
  RestoreProgress progress() const {
    return {restored_.page_count(), limit_.value(), segments_on_demand_, segments_swept_};
  }

 private:
  PageRange segment_of(PageId page) const;
  PageRange next_sweep(uint64_t pages) const;

  Pace pace_;
  PageId limit_;
  RangeSet restored_;
  RangeSet in_step_;
  std::deque<PageId> requested_;  // by their first pages, oldest first
  uint64_t requested_in_step_ = 0;
  uint64_t segments_on_demand_ = 0;
  uint64_t segments_swept_ = 0;
};

}  // namespace fosterfs::restore
