#pragma once

#include "tools/members/locate.h"

namespace fosterfs {

// From one log device, finds the others that it names, and makes `log` the one that is the
// authority. Throws ESTALE for two halves of a mirror that were each used alone.
void find_mirrors(FoundLog& log, Duration io_timeout);

}  // namespace fosterfs
