#include "fs/control/transport.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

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

ControlChannel::ControlChannel(std::string path)
    : path_(std::move(path)), directory_(open_top_directory(path_)) {}

std::string ControlChannel::send(std::string_view request) const {
  if (request.size() > kMaxControlMessage) {
    fail(EMSGSIZE, "the request to {} is longer than {} bytes", path_, kMaxControlMessage);
  }
  ControlFrame frame;
  frame.size = static_cast<uint32_t>(request.copy(frame.message.data(), request.size()));
  if (::ioctl(directory_.get(), kControlIoctl, &frame) != 0) {
    if (errno == ECONNABORTED) errno = ENOTCONN;  // The daemon died while it held the request.
    fail_errno("no answer from the daemon of {}", path_);
  }
  if (frame.size > kMaxControlMessage)
    fail(EPROTO, "the daemon of {} sent a malformed reply", path_);
  return {frame.message.data(), frame.size};
}

// A write that fails here is its writer's to hear of. The request that follows meets the cause.
void ControlChannel::flush_kernel_cache() const { ::syncfs(directory_.get()); }

std::string send_control(const std::string& path, std::string_view request) {
  return ControlChannel(path).send(request);
}

}  // namespace fosterfs
