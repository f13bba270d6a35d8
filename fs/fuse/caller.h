// Who sent a request.
#pragma once

#include "fs/fuse/libfuse.h"

namespace fosterfs {

bool caller_is_root(fuse_req_t request);

// Whether the caller's change may leave a file of this group set-group-ID: root's and a member's
// do.
bool caller_keeps_setgid(fuse_req_t request, gid_t group);

}  // namespace fosterfs
