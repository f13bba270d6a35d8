#pragma once

#include <vector>

#include "src/base/function_ref.h"
#include "src/page/redo.h"

namespace fosterfs::archive {

// Takes what a volume holds at one moment, in the order of the pages.
struct PageSink {
  FunctionRef<void(const PageVersion&, ByteView)> add;
  // For pages that are not in use. The archive keeps the last version of any that is left out.
  FunctionRef<void(PageRange)> add_free;
};

using PageSource = FunctionRef<void(const PageSink&)>;

// Visits, in order, the stretches of `range` whose flags in `allocated` are clear.
inline void for_each_free_range(PageRange range, const std::vector<bool>& allocated,
                                FunctionRef<void(PageRange)> visit) {
  for (size_t first = 0, end = 0; first < range.count; first = end) {
    while (end < range.count && allocated[end] == allocated[first]) ++end;
    if (!allocated[first]) visit({range.first + first, end - first});
  }
}

}  // namespace fosterfs::archive
