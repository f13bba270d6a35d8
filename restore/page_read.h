#pragma once

#include "src/page/redo.h"

namespace fosterfs::restore {

// One of several pages that are read together.
struct PageRead {
  PageVersion expected;
  MutableBytes into;
  bool done = false;  // `into` holds the page, verified
};

}  // namespace fosterfs::restore
