#pragma once

#include "fs/control/report.h"
#include "src/base/function_ref.h"
#include "src/io/runtime.h"
#include "tools/members/locate.h"

namespace fosterfs {

// The status of the volume that `target.member` is a member of, or else is mounted at or above it.
// A volume that is not mounted is only read.
StatusReport find_status(const MemberRequest& target, EventSink& events);

// Opens a volume that is not mounted, for reading. Throws if it would not mount.
StatusReport look_at_unmounted(const MemberRequest& target);

// How far some work of the daemon is, by a report. Nothing once it has ended.
using WorkProgress = FunctionRef<std::optional<VolumeStatus::Seed>(const StatusReport&)>;

// Shows the progress of such work from `report` on, and returns the report in which it has ended.
StatusReport follow_daemon(const std::string& mount_point, StatusReport report,
                           const char* activity, WorkProgress progress);

}  // namespace fosterfs
