#include "src/io/device_file.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>

#include "src/base/error.h"
#include "src/io/file_util.h"

namespace fosterfs {
namespace {

// udev locks a block device while it probes it, as it does whenever a writer has closed it.
constexpr Duration kProbeWait = std::chrono::seconds(1);

// Some file systems accept O_DIRECT and then ignore it, or want more alignment than a page's.
bool pages_suit_direct_io(const FileDescriptor& file) {
  struct statx status{};
  if (statx(file.get(), "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) != 0 ||
      (status.stx_mask & STATX_DIOALIGN) == 0) {
    return true;
  }
  return status.stx_dio_offset_align != 0 && status.stx_dio_offset_align <= kPageSize &&
         status.stx_dio_mem_align <= kPageSize;
}

bool may_be_on_fuse(const FileDescriptor& file) {
  struct statfs status{};
  return fstatfs(file.get(), &status) != 0 || status.f_type == FUSE_SUPER_MAGIC;
}

// There even an overwrite takes new room, unless the file was marked with chattr +C.
bool copies_on_write(const struct statfs& host, int fd) {
  constexpr uint32_t kZfsMagic = 0x2fc12fc1;
  constexpr uint32_t kBcachefsMagic = 0xca451a4e;
  const auto type = static_cast<uint32_t>(host.f_type);
  if (type != BTRFS_SUPER_MAGIC && type != kZfsMagic && type != kBcachefsMagic) return false;
  int flags = 0;
  return ioctl(fd, FS_IOC_GETFLAGS, &flags) != 0 || (flags & FS_NOCOW_FL) == 0;
}

// Zero if the host does not say.
uint64_t allocated_bytes(int fd) {
  constexpr uint64_t kBlockUnit = 512;
  struct statx status{};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_BLOCKS, &status) != 0) return 0;
  return status.stx_blocks * kBlockUnit;
}

// A question that failed for lack of memory says nothing about the device.
std::string_view unless_shortage(std::string_view absence) {
  return kind_of(errno) == ErrorKind::kShortage ? "" : absence;
}

}  // namespace

DeviceFile::DeviceFile(std::string path, const DeviceOptions& options)
    : path_(std::move(path)), read_only_(options.read_only) {
  FOSTERFS_CHECK(options.lock || options.read_only);
  // Look before opening: opening a FIFO blocks, and opening a character device can do anything.
  if (stat(path_.c_str(), &identity_) != 0) fail_errno("cannot open {}", path_);
  if (S_ISDIR(identity_.st_mode)) {
    fail(EISDIR, "{} is a directory; give a block device or an image file", path_);
  }
  if (!is_image() && !S_ISBLK(identity_.st_mode)) {
    fail(ENOTBLK, "{} is neither a block device nor an image file", path_);
  }
  if (options.lock) lock(options.lock_wait);

  if (options.direct_io) io_ = open_again(O_DIRECT, EINVAL);
  direct_io_ = io_ && pages_suit_direct_io(io_);
  if (!direct_io_) io_ = open_again(0);
  size_ = measure();
  // Through the page cache, RWF_DSYNC could swallow the error of another caller's write. On a
  // direct write, FUSE leaves the flag to its server, which is free to ignore it.
  on_fuse_ = is_image() && may_be_on_fuse(io_);
  durable_writes_ = direct_io_ && !on_fuse_;
  if (!read_only_) measure_room();
}

FileDescriptor DeviceFile::open_again(int flags, int tolerated) const {
  const int access = read_only_ ? O_RDONLY : O_RDWR;
  FileDescriptor file(open(path_.c_str(), flags | access | O_CLOEXEC));
  if (!file && errno == tolerated) return file;
  struct stat status{};
  if (!file || fstat(file.get(), &status) != 0) {
    fail_errno("cannot open {} for {}", path_, read_only_ ? "reading" : "writing");
  }
  if (status.st_dev != identity_.st_dev || status.st_ino != identity_.st_ino) {
    fail(ENODEV, "{} was replaced while it was being opened", path_);
  }
  return file;
}

void DeviceFile::lock(Duration wait) {
  const Deadline deadline(is_image() ? wait : std::max(wait, kProbeWait));
  lock_ = open_again(0);
  lock_file(lock_, read_only_ ? LOCK_SH : LOCK_EX, path_, deadline);
  if (is_image()) return;

  // O_EXCL keeps out the kernel's file systems, and those who come through another device node.
  wait_until_free(path_, deadline, [this] {
    claim_ = open_again(O_EXCL, EBUSY);
    return static_cast<bool>(claim_);
  });
  // It cannot be shared, so a reader only makes sure that nobody holds it.
  if (read_only_) claim_ = {};
}

uint64_t DeviceFile::measure() const {
  if (is_image()) {
    const off_t end = lseek(fd(), 0, SEEK_END);
    if (end < 0) fail_errno("cannot find the size of {}", path_);
    return static_cast<uint64_t>(end);
  }
  // A write-protected block device opens for writing, and refuses only the writes.
  int write_protected = 0;
  if (!read_only_ && ioctl(fd(), BLKROGET, &write_protected) == 0 && write_protected != 0) {
    fail(EROFS, "{} is a read-only device", path_);
  }
  uint64_t size = 0;
  if (ioctl(fd(), BLKGETSIZE64, &size) != 0) fail_errno("cannot find the size of {}", path_);
  return size;
}

void DeviceFile::grow(uint64_t bytes) {
  if (is_image()) {
    if (measure() < bytes && ftruncate(fd(), static_cast<off_t>(bytes)) != 0) {
      fail_errno("cannot extend {}", path_);
    }
    // Not through fd(), where it would swallow the error that the next flush is owed.
    if (fsync(open_again(O_RDONLY).get()) != 0) fail_errno("cannot flush {}", path_);
  }
  size_ = std::max<uint64_t>(size_, measure());
}

void DeviceFile::discard(uint64_t offset, uint64_t bytes) const {
  if (fallocate(fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(offset),
                static_cast<off_t>(bytes)) == 0) {
    return;
  }
  // Splitting an extent can itself take room.
  if (errno == EOPNOTSUPP || kind_of(errno) == ErrorKind::kShortage) return;
  fail_errno("cannot free a part of {}", path_);
}

bool DeviceFile::allocate(uint64_t bytes) const {
  // An attempt that fails would keep what it got, and so leave the host full.
  const uint64_t lacking = bytes - std::min(bytes, allocated_bytes(fd()));
  struct statfs host{};
  if (fstatfs(fd(), &host) == 0 && host.f_blocks > 0 && lacking > host.f_bfree * host.f_frsize) {
    fail(ENOSPC,
         "{} needs {} more bytes, but its disk has only {} free; make room, or choose a "
         "smaller size",
         path_, lacking, host.f_bfree * host.f_frsize);
  }
  if (fallocate(fd(), FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(bytes)) == 0) return true;
  if (errno == EOPNOTSUPP) return lacking == 0;
  fail_errno("cannot reserve {} bytes for {}", bytes, path_);
}

void DeviceFile::measure_room() {
  struct statfs host{};
  if (!is_image() || fstatfs(fd(), &host) != 0) return;
  const bool needs_room = allocated_bytes(fd()) < size_ || copies_on_write(host, fd());
  // A file system that has no size gives no blocks at all.
  room_ = needs_room && host.f_blocks > 0 ? host.f_bavail * host.f_frsize : kUnlimitedRoom;
}

std::string_view DeviceFile::absence() const {
  if (!is_image()) {
    uint64_t size = 0;
    if (ioctl(fd(), BLKGETSIZE64, &size) != 0) return unless_shortage("it no longer answers");
    return size < size_ ? "it has shrunk, or was detached" : "";
  }
  // Not fstat: once its times have been asked for, a file gets a finer one at its next write, and
  // that would put a journal entry of the host file system into every log write.
  struct statx status{};
  if (statx(fd(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_NLINK | STATX_SIZE, &status) != 0) {
    return unless_shortage("its file system no longer answers");
  }
  if (status.stx_nlink == 0) return "the image was deleted";
  return status.stx_size < size_ ? "the image was truncated" : "";
}

void DeviceFile::tie_lock_to_io() {
  if (read_only_) return;
  lock_ = {};
  flock(fd(), LOCK_EX | LOCK_NB);
}

}  // namespace fosterfs
