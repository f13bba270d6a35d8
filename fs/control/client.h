#pragma once

#include <string>

#include "fs/control/protocol.h"
#include "fs/host/mount_table.h"

namespace fosterfs {

// Asks the daemon of the volume mounted at or above `path`, and returns the status after the
// request. Throws the daemon's refusal, or ENOTCONN if it is gone.
StatusReport ask_daemon(const std::string& path, ControlRequest request = {});

// As ask_daemon, but first refuses a new member that is stored in the volume itself.
StatusReport ask_replace(const MountEntry& mount, const ControlRequest& request);

// Throws the refusal of a replacement that is stored in the volume that it should hold.
[[noreturn]] void refuse_inside_mount(const std::string& path, const std::string& mount_point);

}  // namespace fosterfs
