#include "src/base/range_set.h"

#include <algorithm>

namespace fosterfs {

void RangeSet::insert(PageRange range) {
  if (range.count == 0) return;
  erase(range);
  page_count_ += range.count;
  PageId end = range.end();
  if (const auto after = ends_.find(end); after != ends_.end()) {
    end = after->second;
    ends_.erase(after);
  }
  const auto next = ends_.lower_bound(range.first);
  if (next != ends_.begin() && std::prev(next)->second == range.first) {
    std::prev(next)->second = end;
  } else {
    ends_.emplace(range.first, end);
  }
}

void RangeSet::erase(PageRange range) {
  if (range.count == 0) return;
  auto it = ends_.upper_bound(range.first);
  if (it != ends_.begin() && std::prev(it)->second > range.first) --it;
  while (it != ends_.end() && it->first < range.end()) {
    const auto [first, end] = *it;
    it = ends_.erase(it);
    page_count_ -= std::min(end, range.end()) - std::max(first, range.first);
    if (first < range.first) ends_.emplace(first, range.first);
    if (end > range.end()) ends_.emplace(range.end(), end);
  }
}

PageId RangeSet::next_absent(PageId page) const {
  const auto after = ends_.upper_bound(page);
  return after == ends_.begin() ? page : std::max(page, std::prev(after)->second);
}

std::vector<PageRange> RangeSet::ranges() const {
  std::vector<PageRange> ranges;
  ranges.reserve(ends_.size());
  for (const auto& [first, end] : ends_) ranges.push_back({first, end - first});
  return ranges;
}

void append_page(std::vector<PageRange>& ranges, PageId page) {
  if (!ranges.empty() && ranges.back().end() == page) {
    ++ranges.back().count;
  } else {
    ranges.push_back({page, 1});
  }
}

}  // namespace fosterfs
