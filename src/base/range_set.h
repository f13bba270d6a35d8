#pragma once

#include <map>
#include <vector>

#include "src/base/ids.h"

namespace fosterfs {

// A set of page ids, held as disjoint ranges that do not touch.
class RangeSet {
 public:
  void insert(PageRange range);
  void erase(PageRange range);

  bool contains(PageId page) const { return next_absent(page) != page; }
  bool covers(PageRange range) const { return next_absent(range.first) >= range.end(); }
  // The first page at or after `page` that is not in the set.
  PageId next_absent(PageId page) const;

  uint64_t page_count() const { return page_count_; }
  std::vector<PageRange> ranges() const;

 private:
  std::map<PageId, PageId> ends_;  // by first page
  uint64_t page_count_ = 0;
};

// Appends a page to ascending ranges, extending the last if it can.
void append_page(std::vector<PageRange>& ranges, PageId page);

}  // namespace fosterfs
