#pragma once

#include <sys/statvfs.h>

#include <atomic>
#include <string_view>

#include "src/base/sync.h"

namespace fosterfs {

// Holds some of a file system's free space once that has become scarce, so that another program
// cannot take the last of it. The space lies beyond the ends of some hidden, empty files, which
// also hold an inode each. They are not kept open, and they outlast the reserve. Thread-safe.
class SpaceReserve {
 public:
  static constexpr std::string_view kPrefix = ".reserve-";

  // The directory outlives the reserve.
  explicit SpaceReserve(int directory) : directory_(directory) {}

  // From now on, each call of available() fills it up, or empties it if space is plentiful.
  void keep() { is_kept_ = true; }
  // How much room its owner has, on a file system with these figures. That is
  // less than those and the reserve together if a quota keeps the owner from using them.
  uint64_t available(const struct statvfs& disk);
  // How much of that it holds, or would if there were room.
  uint64_t wanted() const { return wanted_; }
  // Frees one piece, for a call that has just failed with `code`. Returns whether that may help.
  bool give_up_piece(int code);

 private:
  // Many, for their inodes: each run of deletes takes one until it is merged.
  static constexpr size_t kPieces = 64;

  // Zero if there is no such piece.
  uint64_t size_of(size_t piece) const;
  // Returns zero, or the errno value.
  int fill(size_t piece, uint64_t bytes) const;
  bool remove(size_t piece) const;

  const int directory_;
  std::atomic<bool> is_kept_ = false;
  std::atomic<bool> may_hold_ = true;
  std::atomic<uint64_t> wanted_ = 0;
  Mutex mutex_{LockRank::kSpaceReserve};
};

}  // namespace fosterfs
