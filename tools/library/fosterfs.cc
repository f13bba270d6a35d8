// It uses nothing of the C++ library, and throws nothing.
#include "tools/library/fosterfs.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <cerrno>
#include <cstdlib>

#include "fs/fuse/txn_frame.h"
#include "src/io/file_descriptor.h"

struct fosterfs_txn {  // NOLINT(readability-identifier-naming)
  int view;
};

namespace {

using fosterfs::FileDescriptor;
using fosterfs::TxnCommand;

constexpr int kDirectoryFlags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;
constexpr ino_t kRootInode = 1;

thread_local fosterfs::TxnFrame frame;

void clear_text() { frame.text.front() = '\0'; }

// Returns an errno value, and leaves the text of the reply in the frame.
int ask(int directory, TxnCommand command) {
  frame.command = command;
  frame.idle_seconds = frame.size = frame.still_open = 0;
  clear_text();
  if (::ioctl(directory, fosterfs::kTxnIoctl, &frame) != 0) return errno == ENOSYS ? ENOTTY : errno;
  frame.text[frame.size < frame.text.size() ? frame.size : frame.text.size() - 1] = '\0';
  return frame.error;
}

// Returns an errno value.
int climb_to_root(FileDescriptor& directory) {
  struct statfs system{};
  struct stat here{};
  if (!directory || ::fstatfs(directory.get(), &system) != 0) return errno;
  if (system.f_type != FUSE_SUPER_MAGIC) return ENOTTY;
  if (::fstat(directory.get(), &here) != 0) return errno;
  while (here.st_ino != kRootInode) {
    const struct stat below = here;
    directory = FileDescriptor(::openat(directory.get(), "..", kDirectoryFlags));
    if (!directory || ::fstat(directory.get(), &here) != 0) return errno;
    if (here.st_dev != below.st_dev || here.st_ino == below.st_ino) return ENOTTY;
  }
  return 0;
}

int begin(const char* directory, fosterfs_txn& txn) {
  FileDescriptor root(::open(directory, kDirectoryFlags));
  if (const int code = climb_to_root(root)) return code;
  // Without a descriptor of its view, a transaction could not be ended.
  FileDescriptor reserved(::fcntl(root.get(), F_DUPFD_CLOEXEC, 0));
  if (!reserved) return errno;
  if (const int code = ask(root.get(), TxnCommand::kBegin)) return code;
  reserved = FileDescriptor();
  txn.view = ::openat(root.get(), frame.text.data(), kDirectoryFlags);
  clear_text();
  return txn.view < 0 ? errno : 0;
}

int end(fosterfs_txn* txn, TxnCommand command) {
  const int code = txn != nullptr ? ask(txn->view, command) : EINVAL;
  if (txn != nullptr) {
    if (frame.still_open != 0) {
      const auto reason = frame.text;
      ask(txn->view, TxnCommand::kAbort);
      frame.text = reason;
    }
    ::close(txn->view);
    std::free(txn);
  }
  if (code == 0) {
    clear_text();
    return 0;
  }
  errno = code;
  return -1;
}

}  // namespace

fosterfs_txn* fosterfs_txn_begin(const char* directory) {
  clear_text();
  auto* txn = static_cast<fosterfs_txn*>(std::malloc(sizeof(fosterfs_txn)));
  if (txn == nullptr) return nullptr;
  const int code = directory != nullptr ? begin(directory, *txn) : EINVAL;
  if (code == 0) return txn;
  std::free(txn);
  errno = code;
  return nullptr;
}

int fosterfs_txn_dirfd(const fosterfs_txn* txn) { return txn != nullptr ? txn->view : -1; }

int fosterfs_txn_commit(fosterfs_txn* txn) { return end(txn, TxnCommand::kCommit); }

int fosterfs_txn_abort(fosterfs_txn* txn) { return end(txn, TxnCommand::kAbort); }

const char* fosterfs_txn_error() { return frame.text.data(); }
