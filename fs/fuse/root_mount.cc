#include "fs/fuse/root_mount.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <future>

#include "fs/fuse/stand_in_device.h"
#include "fs/host/mount_table.h"
#include "src/base/error.h"
#include "src/io/runtime.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

// The daemon keeps the access times. These only let the mount table tell the truth.
unsigned long atime_flags(const FileSystemOptions& options) {
  unsigned long flags = options.directory_atime ? 0 : MS_NODIRATIME;
  if (options.atime == AtimePolicy::kNever) flags |= MS_NOATIME;
  if (options.atime == AtimePolicy::kStrict) flags |= MS_STRICTATIME;
  return flags;
}

// Returns whether it succeeded, and else leaves errno.
bool try_mount(const SessionOptions& options, const std::string& target, const char* type,
               const FileDescriptor& channel) {
  const std::string data =
      fmt::format("fd={},rootmode={:o},user_id={},group_id={},default_permissions,allow_other",
                  channel.get(), S_IFDIR, ::getuid(), ::getgid());
  return ::mount(options.source.c_str(), target.c_str(), type,
                 enforced_flags(options) | atime_flags(options.file_system), data.c_str()) == 0;
}

void mount_with_barriers(const SessionOptions& options, const std::string& mount_point,
                         const FileDescriptor& channel) {
  const StandInDevice device(options.source);
  const FileDescriptor target(::open(mount_point.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!target) fail_errno("cannot open {}", mount_point);
  std::packaged_task<void()> task([&] {
    device.enter();
    if (::fchdir(target.get()) != 0 || !try_mount(options, ".", kTypeWithBarriers, channel)) {
      fail_errno("cannot mount it as fuseblk");
    }
  });
  std::future<void> outcome = task.get_future();
  start_thread("fuse-mount", std::ref(task)).join();
  outcome.get();
}

}  // namespace

FileDescriptor mount_as_root(const SessionOptions& options, const std::string& mount_point) {
  FileDescriptor channel(::open("/dev/fuse", O_RDWR | O_CLOEXEC));
  if (!channel) fail_errno("cannot mount on {}: cannot open /dev/fuse", mount_point);
  std::string obstacle;
  try {
    if (options.fuseblk) {
      mount_with_barriers(options, mount_point, channel);
      return channel;
    }
  } catch (const Error& error) {
    obstacle = error.what();
  }
  if (!try_mount(options, mount_point, kPlainType, channel)) {
    fail_errno("cannot mount on {}", mount_point);
  }
  if (!obstacle.empty() && options.events != nullptr) {
    options.events->report(
        Severity::kWarning,
        fmt::format("sync and umount will not wait for this volume ({}); use `fosterfs sync` and "
                    "`fosterfs unmount`",
                    obstacle));
  }
  return channel;
}

void remount(const SessionOptions& options) {
  const unsigned long flags = MS_REMOUNT | enforced_flags(options);
  if (::mount("", options.mount_point.c_str(), "", flags, nullptr) != 0) {
    fail_errno("cannot remount {}", options.mount_point);
  }
}

}  // namespace fosterfs
