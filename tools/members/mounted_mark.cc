#include "tools/members/mounted_mark.h"

#include <fcntl.h>

#include "fs/control/client.h"
#include "fs/host/topology.h"

namespace fosterfs {
namespace {

FileDescriptor open_for_locks(const std::string& path) {
  return FileDescriptor(::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
}

}  // namespace

MountedMark::MountedMark(const std::string& log_path, dev_t mount_device)
    : log_(open_for_locks(log_path)) {
  struct flock mark{.l_type = F_RDLCK,
                    .l_whence = SEEK_SET,
                    .l_start = static_cast<off_t>(mount_device),
                    .l_len = 1};
  if (log_) ::fcntl(log_.get(), F_OFD_SETLK, &mark);
}

std::optional<dev_t> MountedMark::read(const std::string& log_path) {
  const FileDescriptor log = open_for_locks(log_path);
  struct flock mark{.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (!log || ::fcntl(log.get(), F_OFD_GETLK, &mark) != 0) return std::nullopt;
  if (mark.l_type != F_RDLCK || mark.l_len != 1) return std::nullopt;
  return static_cast<dev_t>(mark.l_start);
}

std::optional<MountEntry> find_serving_mount(const std::string& log_path) {
  const std::optional<dev_t> device = MountedMark::read(log_path);
  if (!device) return std::nullopt;
  for (const MountEntry& mount : list_mounts()) {
    if (mount.device != *device) continue;
    try {
      // Another mount may cover this one.
      if (same_storage(ask_daemon(mount.mount_point).member(Role::kLog).member.path, log_path)) {
        return mount;
      }
    } catch (const Error&) {
      continue;  // The daemon is dying, or its mount is closed to this user.
    }
  }
  return std::nullopt;
}

}  // namespace fosterfs
