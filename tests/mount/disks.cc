#include "tests/mount/disks.h"

#include <linux/loop.h>
#include <sys/ioctl.h>

#include "tests/mount/files.h"

namespace fosterfs::testing {

Disk::Disk(std::string image, uint64_t size) : image_(std::move(image)) {
  check(::ftruncate(open_file(image_, O_WRONLY | O_CREAT | O_EXCL, 0600).get(),
                    static_cast<off_t>(size)));
}

void Disk::destroy() { check(::truncate(image_.c_str(), 0)); }

LoopDevice::LoopDevice(const std::string& backing_file) {
  const FileDescriptor control = open_file("/dev/loop-control", O_RDWR);
  const FileDescriptor backing = open_file(backing_file, O_RDWR);
  loop_config config{};
  config.fd = backing.get();
  config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
  wait_until("a loop device is free", [&] {
    path_ = fmt::format("/dev/loop{}", check(::ioctl(control.get(), LOOP_CTL_GET_FREE)));
    device_ = open_file(path_, O_RDONLY);
    const int code = errno_of(::ioctl(open_file(path_, O_RDWR).get(), LOOP_CONFIGURE, &config));
    // Another program may take the device first.
    if (code != 0 && code != EBUSY) fail(code, "cannot set up {}: {}", path_, describe_errno(code));
    return code == 0;
  });
}

void LoopDisk::destroy() {
  Disk::destroy();
  check(::ioctl(device_.fd(), LOOP_SET_CAPACITY));
}

FaultyDisk::FaultyDisk(std::string image, uint64_t size, const std::string& power_switch)
    : Disk(std::move(image), size), mount_point_(this->image() + ".mnt") {
  const std::string fault_file = this->image() + ".fault";
  fault_ = open_file(fault_file, O_WRONLY | O_CREAT);
  set(Fault::kNone);
  check(::mkdir(mount_point_.c_str(), 0755));
  Command command{FOSTERFS_FAULTY_DISK, mount_point_, this->image(), fault_file};
  if (!power_switch.empty()) command.insert(command.end(), {power_switch, undo_file()});
  daemon_.emplace(command);
  wait_until("the faulty disk appears", [this] {
    if (!daemon_->running()) fail(EIO, "faulty_disk ended: {}", daemon_->errors_so_far());
    return exists(path());
  });
}

FaultyDisk::~FaultyDisk() {
  daemon_.reset();
  detach(mount_point_);
}

void FaultyDisk::set(Fault fault) { write_at(fault_, 0, std::string(1, static_cast<char>(fault))); }

}  // namespace fosterfs::testing
