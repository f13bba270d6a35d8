#pragma once

#include <fcntl.h>
#include <linux/fuse.h>

#include <algorithm>
#include <atomic>

namespace fosterfs {

// Guesses from the latest requests where the next one comes from, and when. Thread-safe.
class RecentCallers {
 public:
  // The request's body follows its header in memory.
  void note(const fuse_in_header& request) {
    // Nobody waits for these.
    if (request.opcode == FUSE_FORGET || request.opcode == FUSE_BATCH_FORGET) return;
    // The kernel's own requests have no caller.
    const bool has_caller = request.pid != 0;
    if (has_caller) extend(same_caller_, caller_.exchange(request.pid) == request.pid);
    extend(waited_for_, has_caller && !may_overlap(request));
  }

  bool only_one() const { return same_caller_ == kStreak; }
  // Whether the next request can come only after the answer to the latest.
  bool one_at_a_time() const { return only_one() && waited_for_ == kStreak; }

 private:
  static constexpr int kStreak = 8;

  static void extend(std::atomic<int>& streak, bool goes_on) {
    streak = goes_on ? std::min(streak + 1, kStreak) : 0;
  }

  // One thread may have many reads or direct writes under way.
  static bool may_overlap(const fuse_in_header& request) {
    if (request.opcode != FUSE_WRITE) return request.opcode == FUSE_READ;
    const void* const body = &request + 1;
    return (static_cast<const fuse_write_in*>(body)->flags & O_DIRECT) != 0;
  }

  std::atomic<uint32_t> caller_ = 0;  // a thread
  std::atomic<int> same_caller_ = 0;
  std::atomic<int> waited_for_ = 0;
};

}  // namespace fosterfs
