#include "restore/segment_map.h"

#include "src/base/bytes.h"

namespace fosterfs::restore {
namespace {

constexpr size_t kMaxRequests = 256;
// A step is what a crash repeats, and what progress is shown in.
constexpr uint64_t kFewestSteps = 32;
constexpr uint64_t kQuietFactor = 8;

}  // namespace

SegmentMap::SegmentMap(uint64_t limit, std::span<const PageRange> restored, const Pace& pace)
    : pace_(pace), limit_(limit) {
  for (const PageRange& range : restored) {
    const bool whole_segments = range.first.value() % pace_.segment_pages == 0 &&
                                (range.count % pace_.segment_pages == 0 || range.end() == limit_);
    if (whole_segments && range.end() <= limit_) restored_.insert(range);
  }
}

PageRange SegmentMap::segment_of(PageId page) const {
  const PageId first(round_down(page.value(), pace_.segment_pages));
  return {first, std::min(pace_.segment_pages, limit_ - first)};
}

SegmentMap::State SegmentMap::state_of(PageId page) const {
  if (page >= limit_ || restored_.contains(page)) return State::kRestored;
  return in_step_.contains(page) ? State::kBeingRestored : State::kMissing;
}

bool SegmentMap::holds(PageRange range) const {
  return restored_.next_absent(range.first) >= std::min(range.end(), limit_);
}

void SegmentMap::request(PageId page) {
  if (state_of(page) != State::kMissing) return;
  const PageId first = segment_of(page).first;
  if (!requested_.empty() && requested_.back() == first) return;
  if (std::ranges::find(requested_, first) != requested_.end()) return;
  if (requested_.size() == kMaxRequests) requested_.pop_front();
  requested_.push_back(first);
}

PageRange SegmentMap::next_sweep(uint64_t pages) const {
  PageRange sweep{restored_.next_absent(PageId()), 0};
  while (sweep.count < pages && state_of(sweep.end()) == State::kMissing) {
    sweep.count += segment_of(sweep.end()).count;
  }
  return sweep;
}

std::vector<PageRange> SegmentMap::begin_step(bool quiet) {
  const uint64_t usual = pace_.swept_segments * pace_.segment_pages;
  const uint64_t longer = std::clamp(limit_.value() / kFewestSteps, usual, kQuietFactor * usual);
  const PageRange sweep = next_sweep(quiet && requested_.empty() ? longer : usual);
  in_step_.insert(sweep);
  std::vector<PageRange> ranges;
  for (; !requested_.empty() && ranges.size() < pace_.requested_segments; requested_.pop_front()) {
    if (state_of(requested_.front()) != State::kMissing) continue;
    ranges.push_back(segment_of(requested_.front()));
    in_step_.insert(ranges.back());
  }
  requested_in_step_ = ranges.size();
  if (sweep.count > 0) ranges.push_back(sweep);
  return ranges;
}

void SegmentMap::end_step(bool restored) {
  if (restored) {
    for (const PageRange& range : in_step_.ranges()) restored_.insert(range);
    segments_on_demand_ += requested_in_step_;
    segments_swept_ += divide_up(in_step_.page_count(), pace_.segment_pages) - requested_in_step_;
  }
  in_step_ = {};
}

}  // namespace fosterfs::restore
