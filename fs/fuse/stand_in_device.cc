#include "fs/fuse/stand_in_device.h"

#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// Another program may take a free device before this one does.
constexpr int kTries = 100;

FileDescriptor checked(int fd, std::string_view what) {
  if (fd < 0) fail_errno("cannot {}", what);
  return FileDescriptor(fd);
}

FileDescriptor attach_empty_loop_device() {
  const FileDescriptor control =
      checked(::open("/dev/loop-control", O_RDWR | O_CLOEXEC), "open /dev/loop-control");
  const FileDescriptor backing =
      checked(::memfd_create("fosterfs", MFD_CLOEXEC), "create a file in memory");
  loop_config config{};
  config.fd = backing.get();
  config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
  for (int tries = 1;; ++tries) {
    const int number = ::ioctl(control.get(), LOOP_CTL_GET_FREE);
    if (number < 0) fail_errno("cannot find a free loop device");
    const std::string path = fmt::format("/dev/loop{}", number);
    FileDescriptor device(::open(path.c_str(), O_RDWR | O_CLOEXEC));
    if (device && ::ioctl(device.get(), LOOP_CONFIGURE, &config) == 0) return device;
    const bool lost_a_race = errno == EBUSY || errno == ENXIO;
    if (!lost_a_race || tries == kTries) fail_errno("cannot set up {}", path);
  }
}

// A tmpfs that is mounted nowhere.
FileDescriptor make_empty_tree() {
  const FileDescriptor context = checked(::fsopen("tmpfs", FSOPEN_CLOEXEC), "create a tmpfs");
  if (::fsconfig(context.get(), FSCONFIG_CMD_CREATE, nullptr, nullptr, 0) != 0) {
    fail_errno("cannot create a tmpfs");
  }
  return checked(::fsmount(context.get(), FSMOUNT_CLOEXEC, 0), "create a tmpfs");
}

}  // namespace

StandInDevice::StandInDevice(const std::string& name)
    : tree_(make_empty_tree()), device_(attach_empty_loop_device()) {
  const std::string inside = "." + name;
  for (size_t end = inside.find('/'); end != std::string::npos; end = inside.find('/', end + 1)) {
    ::mkdirat(tree_.get(), inside.substr(0, end).c_str(), S_IRWXU);  // A failure shows below.
  }
  struct stat status{};
  if (::fstat(device_.get(), &status) != 0 ||
      ::mknodat(tree_.get(), inside.c_str(), S_IFBLK | S_IRUSR | S_IWUSR, status.st_rdev) != 0) {
    fail_errno("cannot name a loop device {}", name);
  }
}

void StandInDevice::enter() const {
  if (::unshare(CLONE_FS) != 0 || ::fchdir(tree_.get()) != 0 || ::chroot(".") != 0) {
    fail_errno("cannot change a thread's root directory");
  }
}

}  // namespace fosterfs
