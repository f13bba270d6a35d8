// The client's end of the control channel: one ioctl carries a request to the daemon's
// ControlHandler and brings back its reply.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "src/io/file_descriptor.h"

namespace fosterfs {

// The longest request or reply. An ioctl number has 14 bits for the size of its argument.
inline constexpr size_t kMaxControlMessage = 16368;

// The open top folder of the volume that is mounted at or above a path. While it exists, the mount
// is busy.
class ControlChannel {
 public:
  // Throws ENOTTY if `path` is on another kind of file system.
  explicit ControlChannel(std::string path);

  // Throws ENOTCONN if the daemon is gone.
  std::string send(std::string_view request) const;
  // Hands the daemon what programs have written through shared mappings, which only the kernel has.
  void flush_kernel_cache() const;

 private:
  std::string path_;
  FileDescriptor directory_;
};

// Sends one request, and holds nothing open afterwards.
std::string send_control(const std::string& path, std::string_view request);

}  // namespace fosterfs
