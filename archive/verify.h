#pragma once

#include "archive/part.h"
#include "archive/verification.h"

namespace fosterfs::archive {

// Archive::verify_step().
bool verify_some(Storage& storage, const Runs& runs, Verification& progress);

}  // namespace fosterfs::archive
