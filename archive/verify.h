#pragma once

#include "archive/marks.h"
#include "archive/verification.h"

namespace fosterfs::archive {

// Archive::verify_step().
bool verify_some(Storage& storage, Marks& marks, const Runs& runs, Verification& progress);

}  // namespace fosterfs::archive
