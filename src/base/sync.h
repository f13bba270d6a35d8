// The standard mutex, with a rank, and annotated so that Clang checks which lock guards what.
#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>

#include "src/base/lock_order.h"

#if defined(__clang__)
#define FOSTERFS_THREAD_ATTRIBUTE(attribute) __attribute__((attribute))
#else
#define FOSTERFS_THREAD_ATTRIBUTE(attribute)
#endif

#define FOSTERFS_GUARDED_BY(mutex) FOSTERFS_THREAD_ATTRIBUTE(guarded_by(mutex))
#define FOSTERFS_REQUIRES(...) FOSTERFS_THREAD_ATTRIBUTE(requires_capability(__VA_ARGS__))
#define FOSTERFS_ACQUIRES(...) FOSTERFS_THREAD_ATTRIBUTE(acquire_capability(__VA_ARGS__))
#define FOSTERFS_RELEASES(...) FOSTERFS_THREAD_ATTRIBUTE(release_capability(__VA_ARGS__))

namespace fosterfs {

class FOSTERFS_THREAD_ATTRIBUTE(capability("mutex")) Mutex {
 public:
  explicit Mutex(LockRank rank) : rank_(rank) {}

  void lock() FOSTERFS_ACQUIRES() {
    lock_order::note_waiting(rank_);
    mutex_.lock();
    lock_order::note_taken(rank_);
  }
  void unlock() FOSTERFS_RELEASES() {
    lock_order::note_released(rank_);
    mutex_.unlock();
  }

 private:
  friend class CondVar;
  std::mutex mutex_;
  const LockRank rank_;
};

class FOSTERFS_THREAD_ATTRIBUTE(scoped_lockable) MutexLock {
 public:
  explicit MutexLock(Mutex& mutex) FOSTERFS_ACQUIRES(mutex) : mutex_(mutex) { mutex_.lock(); }
  ~MutexLock() FOSTERFS_RELEASES() { mutex_.unlock(); }
  MutexLock(const MutexLock&) = delete;
  MutexLock& operator=(const MutexLock&) = delete;

 private:
  Mutex& mutex_;
};

// Waits may end early, so callers loop on their condition.
class CondVar {
 public:
  void wait(Mutex& mutex) FOSTERFS_REQUIRES(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait(lock);
    lock.release();
  }

  void wait_for(Mutex& mutex, std::chrono::nanoseconds limit) FOSTERFS_REQUIRES(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait_for(lock, limit);
    lock.release();
  }

  void notify_all() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

}  // namespace fosterfs
