// Checks the order of locks, in builds that define FOSTERFS_CHECK_LOCKS. That takes a few
// instructions for each lock, and none in other builds.
#pragma once

#include <array>
#include <bitset>

#include "src/base/lock_rank.h"

namespace fosterfs::lock_order {

#if defined(FOSTERFS_CHECK_LOCKS)
inline constexpr bool kIsChecked = true;
#else
inline constexpr bool kIsChecked = false;
#endif

inline constexpr size_t kRanks = static_cast<size_t>(LockRank::kUnchecked);

// The locks that a thread holds.
struct Held {
  std::array<uint32_t, kRanks> counts{};
  std::bitset<kRanks> ranks;  // those whose count is not zero
};

inline constinit thread_local Held held;

// Stops the process, naming the place of both ranks in LockRank.
[[noreturn]] void order_broken(LockRank wanted);

inline void note_waiting(LockRank rank) {
  if (!kIsChecked || rank == LockRank::kUnchecked) return;
  const bool may_hold_several = rank == LockRank::kInode || rank == LockRank::kLatch;
  if ((held.ranks >> (static_cast<size_t>(rank) + (may_hold_several ? 1 : 0))).any()) {
    order_broken(rank);
  }
}

inline void note_taken(LockRank rank) {
  if (!kIsChecked || rank == LockRank::kUnchecked) return;
  const auto index = static_cast<size_t>(rank);
  ++held.counts[index];
  held.ranks[index] = true;
}

inline void note_released(LockRank rank) {
  if (!kIsChecked || rank == LockRank::kUnchecked) return;
  const auto index = static_cast<size_t>(rank);
  held.ranks[index] = --held.counts[index] > 0;
}

// For locks that no other thread can reach, and for a test that plays another thread's part.
class AsAnotherThread {
 public:
  AsAnotherThread() : outer_(held) { held = {}; }
  ~AsAnotherThread() { held = outer_; }
  AsAnotherThread(const AsAnotherThread&) = delete;
  AsAnotherThread& operator=(const AsAnotherThread&) = delete;

 private:
  const Held outer_;
};

}  // namespace fosterfs::lock_order
