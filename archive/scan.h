#pragma once

#include "archive/part.h"
#include "src/base/function_ref.h"

namespace fosterfs::archive {

// Archive::scan().
void scan_runs(const Runs& runs, PageRange range, FunctionRef<bool(PageId)> wanted,
               FunctionRef<void(PageId, std::span<const Record>)> visit);

}  // namespace fosterfs::archive
