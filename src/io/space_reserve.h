#pragma once

#include <atomic>
#include <string_view>

#include "src/base/sync.h"

namespace fosterfs {

// Holds some of a file system's free space once that has become scarce, so that another program
// cannot take the last of it. The space lies beyond the ends of a few hidden, empty files, which
// also hold an inode each. They are not kept open, and they outlast the reserve. Thread-safe.
class SpaceReserve {
 public:
  static constexpr std::string_view kPrefix = ".reserve-";

  // The directory outlives the reserve.
  explicit SpaceReserve(int directory) : directory_(directory) {}

  // From now on, each call of available() fills it up, or empties it if space is plentiful.
  void keep() { is_kept_ = true; }
  // How much room its owner has, on a file system of `size` bytes of which `free` are free. That is
  // less than those and the reserve together if a quota keeps the owner from using them.
  uint64_t available(uint64_t size, uint64_t free);
  // How much of that it holds, or would if there were room.
  uint64_t wanted() const { return wanted_; }
  // Frees one piece, for a call that has just failed with `code`. Returns whether that may help.
  bool give_up_piece(int code);

 private:
  static constexpr size_t kPieces = 8;

  // Zero if there is no such piece.
  uint64_t size_of(size_t piece) const;
  // Returns zero, or the errno value.
  int fill(size_t piece, uint64_t bytes) const;
  bool remove(size_t piece) const;

  const int directory_;
  std::atomic<bool> is_kept_ = false;
  std::atomic<uint64_t> wanted_ = 0;
  Mutex mutex_{LockRank::kSpaceReserve};
};

}  // namespace fosterfs
