#pragma once

#include "fs/control/report.h"
#include "src/io/runtime.h"
#include "tools/members/locate.h"

namespace fosterfs {

// The status of the volume that `target.member` is a member of, or else is mounted at or above it.
// A volume that is not mounted is only read.
StatusReport find_status(const MemberRequest& target, EventSink& events);

}  // namespace fosterfs
