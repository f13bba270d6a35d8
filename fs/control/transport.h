// The client's end of the control channel: one ioctl carries a request to the daemon's
// ControlHandler and brings back its reply.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace fosterfs {

// The longest request or reply. An ioctl number has 14 bits for the size of its argument.
inline constexpr size_t kMaxControlMessage = 16368;

// Sends `request` to the volume mounted at or above `path`, and holds nothing open afterwards.
// Throws ENOTTY, having sent nothing, if `path` is on another kind of file system, and ENOTCONN if
// the daemon is gone.
std::string send_control(const std::string& path, std::string_view request);

}  // namespace fosterfs
