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
  durable_writes_ = direct_io_ && !(is_image() && may_be_on_fuse(io_));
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

std::string_view DeviceFile::absence() const {
  if (!is_image()) {
    uint64_t size = 0;
    if (ioctl(fd(), BLKGETSIZE64, &size) != 0) return "it no longer answers";
    return size < size_ ? "it has shrunk, or was detached" : "";
  }
  // Not fstat: once its times have been asked for, a file gets a finer one at its next write, and
  // that would put a journal entry of the host file system into every log write.
  struct statx status{};
  if (statx(fd(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_NLINK | STATX_SIZE, &status) != 0) {
    return "its file system no longer answers";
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
