#include "src/io/file_util.h"

#include <fcntl.h>
#include <sys/file.h>

#include <boost/filesystem/path.hpp>
#include <thread>

#include "src/base/error.h"

namespace fosterfs {

void wait_until_free(const std::string& path, const Deadline& deadline,
                     FunctionRef<bool()> attempt) {
  constexpr Duration kPause = std::chrono::milliseconds(10);
  while (!attempt()) {
    if (deadline.passed()) {
      fail(EBUSY, "{} is in use: unmount it, or stop the program that holds it", path);
    }
    std::this_thread::sleep_for(std::min(kPause, deadline.left()));
  }
}

void lock_file(const FileDescriptor& file, int kind, const std::string& path,
               const Deadline& deadline) {
  wait_until_free(path, deadline, [&] {
    if (flock(file.get(), kind | LOCK_NB) == 0) return true;
    if (errno != EWOULDBLOCK && errno != EINTR) fail_errno("cannot lock {}", path);
    return false;
  });
}

void flush_parent_directory(const std::string& path) {
  const boost::filesystem::path entry = boost::filesystem::path(path).remove_trailing_separator();
  const std::string parent = entry.has_parent_path() ? entry.parent_path().string() : ".";
  const FileDescriptor directory(open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory || fsync(directory.get()) != 0) fail_errno("cannot flush {}", parent);
}

void PacedWriter::append(ByteView bytes) {
  while (!bytes.empty()) {
    const size_t room = kWindow - size_ % kWindow;
    const ssize_t written = write(file_.get(), bytes.data(), std::min(bytes.size(), room));
    if (written < 0 && errno == EINTR) continue;
    if (written < 0 && reserve_ != nullptr && reserve_->give_up_piece(errno)) continue;
    if (written < 0 && errno == EFBIG) errno = EDQUOT;  // RLIMIT_FSIZE, which may be lifted
    if (written < 0) fail_errno("cannot write to {}", path_);
    if (written == 0) fail(EIO, "cannot write to {}: it takes no more bytes", path_);
    bytes = bytes.subspan(static_cast<size_t>(written));
    size_ += static_cast<uint64_t>(written);
    if (size_ % kWindow == 0) pace();
  }
}

// Starts the window that is now full on its way, then waits for the one before and drops it.
void PacedWriter::pace() {
  write_out(size_ - kWindow, SYNC_FILE_RANGE_WRITE);
  if (size_ == kWindow) return;
  const uint64_t previous = size_ - 2 * kWindow;
  write_out(previous,
            SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER);
  posix_fadvise(file_.get(), static_cast<off_t>(previous), kWindow, POSIX_FADV_DONTNEED);
}

// An error that is reported here will not be reported again by fsync.
void PacedWriter::write_out(uint64_t offset, unsigned flags) {
  if (sync_file_range(file_.get(), static_cast<off_t>(offset), kWindow, flags) != 0 &&
      errno != ENOSYS) {
    fail_errno("cannot write to {}", path_);
  }
}

void PacedWriter::finish() {
  if (fsync(file_.get()) != 0) fail_errno("cannot flush {}", path_);
  posix_fadvise(file_.get(), 0, 0, POSIX_FADV_DONTNEED);
}

}  // namespace fosterfs
