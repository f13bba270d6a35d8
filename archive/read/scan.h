#pragma once

#include "archive/read/part.h"
#include "src/base/function_ref.h"

namespace fosterfs::archive {

// Archive::scan(), of the records with an LSN of at most `until`.
void scan_runs(const Runs& runs, PageRange range, Lsn until, FunctionRef<bool(PageId)> wanted,
               FunctionRef<void(PageId, std::span<const Record>)> visit);

}  // namespace fosterfs::archive
