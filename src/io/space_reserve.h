#pragma once

#include <atomic>
#include <vector>

#include "src/base/bytes.h"
#include "src/base/sync.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// Holds some of a file system's free space, so that another program cannot take the last of it. The
// space is in unnamed files, which leave nothing behind. Each also holds an inode and a descriptor,
// so it is a reserve of those as well. Thread-safe.
class SpaceReserve {
 public:
  // The directory outlives the reserve.
  explicit SpaceReserve(int directory) : directory_(directory) {}

  // From now on, each call of available() fills it up.
  void keep() { is_kept_ = true; }
  // How much room its owner has, if the file system says that `free` bytes are free. That is less
  // than their sum if a quota keeps the owner from using them.
  uint64_t available(uint64_t free);
  // Frees one piece, for a call that has just failed with `code`. Returns whether that may help.
  bool give_up_piece(int code);

 private:
  struct Piece {
    FileDescriptor file;
    uint64_t bytes = 0;
  };

  // Returns zero, or the errno value.
  int add_piece(uint64_t bytes) FOSTERFS_REQUIRES(mutex_);

  const int directory_;
  std::atomic<bool> is_kept_ = false;

  Mutex mutex_;
  std::vector<Piece> pieces_ FOSTERFS_GUARDED_BY(mutex_);
  uint64_t held_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

}  // namespace fosterfs
