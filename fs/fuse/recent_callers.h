#pragma once

#include <fcntl.h>
#include <linux/fuse.h>

#include <algorithm>
#include <atomic>

namespace fosterfs {

// Guesses whether the next request can come only after the answer to the latest. Thread-safe.
class RecentCallers {
 public:
  // The request's body follows its header in memory.
  void note(const fuse_in_header& request) {
    // Nobody waits for these.
    if (request.opcode == FUSE_FORGET || request.opcode == FUSE_BATCH_FORGET) return;
    // The kernel's own requests have no caller.
    const bool waits = request.pid != 0 && !may_overlap(request);
    const bool same = caller_.exchange(request.pid) == request.pid;
    streak_ = waits && same ? std::min(streak_ + 1, kStreak) : 0;
  }

  bool only_one() const { return streak_ == kStreak; }

 private:
  static constexpr int kStreak = 8;

  // One thread may have many reads or direct writes under way.
  static bool may_overlap(const fuse_in_header& request) {
    if (request.opcode != FUSE_WRITE) return request.opcode == FUSE_READ;
    const void* const body = &request + 1;
    return (static_cast<const fuse_write_in*>(body)->flags & O_DIRECT) != 0;
  }

  std::atomic<uint32_t> caller_ = 0;  // a thread
  std::atomic<int> streak_ = 0;
};

}  // namespace fosterfs
