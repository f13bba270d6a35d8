#include "fs/control/transport.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "fs/control/frame.h"
#include "fs/host/mount_table.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {
namespace {

// The ioctl goes to the top of the mount, since on a device node or a FIFO it would reach a driver.
FileDescriptor open_top_directory(const std::string& path) {
  const MountEntry mount = require_mount(path);

  FileDescriptor directory(::open(mount.mount_point.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  struct statx status{};
  if (!directory ||
      ::statx(directory.get(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, 0, &status) != 0) {
    fail_errno("cannot open {}", mount.mount_point);
  }
  if (makedev(status.stx_dev_major, status.stx_dev_minor) != mount.device) {
    fail(ENOTTY, "{} is hidden by another mount", mount.mount_point);
  }
  return directory;
}

}  // namespace

std::string send_control(const std::string& path, std::string_view request) {
  if (request.size() > kMaxControlMessage) {
    fail(EMSGSIZE, "the request to {} is longer than {} bytes", path, kMaxControlMessage);
  }
  const FileDescriptor directory = open_top_directory(path);

  ControlFrame frame;
  frame.size = static_cast<uint32_t>(request.copy(frame.message.data(), request.size()));
  if (::ioctl(directory.get(), kControlIoctl, &frame) != 0) {
    if (errno == ECONNABORTED) errno = ENOTCONN;  // The daemon died while it held the request.
    fail_errno("no answer from the daemon of {}", path);
  }
  if (frame.size > kMaxControlMessage)
    fail(EPROTO, "the daemon of {} sent a malformed reply", path);
  return {frame.message.data(), frame.size};
}

}  // namespace fosterfs
