#pragma once

#include "archive/verification.h"
#include "archive/write/marks.h"

namespace fosterfs::archive {

// Archive::verify_step().
bool verify_some(Storage& storage, Marks& marks, const Runs& runs, Verification& progress);

}  // namespace fosterfs::archive
