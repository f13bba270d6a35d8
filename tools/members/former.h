// Finds the data device before the present one, which the log's superblock names during a replace
// and after a failure.
#pragma once

#include "fs/members/members.h"
#include "tools/members/locate.h"

namespace fosterfs {

// It looks where the other members are looked for: at the member that the user named, beside the
// log if that has moved, at the recorded path, and then on all block devices.
FormerOpener former_opener(const MemberRequest& request, const FoundLog& log, Duration lock_wait);

}  // namespace fosterfs
