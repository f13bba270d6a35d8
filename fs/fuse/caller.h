// Who sent a request.
#pragma once

#include "fs/fuse/libfuse.h"

namespace fosterfs {

bool caller_is_root(fuse_req_t request);

// Whether the caller's change may leave a file of this group set-group-ID: root's and a member's
// do.
bool caller_keeps_setgid(fuse_req_t request, gid_t group);

// Whether a signal that is pending for the thread will end it. One that is out of sight counts as
// dying, since the kernel's interrupt is then all that is known.
bool caller_is_dying(uint32_t thread);

}  // namespace fosterfs
