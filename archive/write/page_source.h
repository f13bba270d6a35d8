#pragma once

#include "src/base/function_ref.h"
#include "src/page/redo.h"

namespace fosterfs::archive {

// Takes what a volume holds at one moment, in the order of the pages.
struct PageSink {
  void operator()(const PageVersion& version, ByteView page) const { add(version, page); }

  FunctionRef<void(const PageVersion&, ByteView)> add;
  // For pages that are not in use. The archive keeps the last version of any that is left out.
  FunctionRef<void(PageRange)> add_free;
};

using PageSource = FunctionRef<void(const PageSink&)>;

}  // namespace fosterfs::archive
