#pragma once

#include <mutex>
#include <shared_mutex>

#include "src/base/lock_order.h"

namespace fosterfs {

// The reader/writer lock of one frame.
class Latch {
 public:
  void lock() {
    lock_order::note_waiting(LockRank::kLatch);
    mutex_.lock();
    lock_order::note_taken(LockRank::kLatch);
  }
  bool try_lock() {
    if (!mutex_.try_lock()) return false;
    lock_order::note_taken(LockRank::kLatch);
    return true;
  }
  void unlock() {
    lock_order::note_released(LockRank::kLatch);
    mutex_.unlock();
  }

  void lock_shared() {
    lock_order::note_waiting(LockRank::kLatch);
    mutex_.lock_shared();
    lock_order::note_taken(LockRank::kLatch);
  }
  void unlock_shared() {
    lock_order::note_released(LockRank::kLatch);
    mutex_.unlock_shared();
  }

 private:
  std::shared_mutex mutex_;
};

using SharedLatch = std::shared_lock<Latch>;
using ExclusiveLatch = std::unique_lock<Latch>;

}  // namespace fosterfs
