#pragma once

#include "src/base/function_ref.h"
#include "src/page/redo.h"

namespace fosterfs::archive {

// Calls its argument with each page.
using PageSource = FunctionRef<void(FunctionRef<void(const PageVersion&, ByteView)>)>;

}  // namespace fosterfs::archive
