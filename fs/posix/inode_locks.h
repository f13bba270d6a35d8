#pragma once

#include <array>
#include <initializer_list>
#include <vector>

#include "fs/posix/waiting.h"
#include "src/base/ids.h"
#include "src/base/sync.h"

namespace fosterfs::posix {

enum class Access : uint8_t { kRead, kWrite };

// A reader/writer lock for every inode, which takes memory only while it is wanted. A thread takes
// locks in ascending order of inode number, so there is no deadlock. Waiting writers go first.
class InodeLocks {
 public:
  // May throw Postponed.
  void lock(InodeId inode, Access access);
  // Takes it for writing only if nobody holds or wants it.
  bool try_lock(InodeId inode);
  void unlock(InodeId inode, Access access);

 private:
  struct State {
    InodeId inode;
    uint32_t readers = 0;  // that hold it
    uint32_t writers = 0;  // that hold it or wait for it
    bool writing = false;
    std::shared_ptr<Wakeup> postponed;  // fires when nobody holds the lock any more
  };

  struct Shard {
    // Makes the state if there is none. The reference lasts until the mutex is released.
    State& state(InodeId inode) FOSTERFS_REQUIRES(mutex);

    Mutex mutex{LockRank::kInodeLockTable};
    CondVar released;
    std::vector<State> states FOSTERFS_GUARDED_BY(mutex);  // ascending, as a commit holds many
  };

  void await(InodeId inode, Access access);
  Shard& shard_of(InodeId inode) { return shards_[inode.value() % shards_.size()]; }

  std::array<Shard, 61> shards_;
};

// The lock of one inode.
class InodeLock {
 public:
  InodeLock(InodeLocks& locks, InodeId inode, Access access)
      : locks_(locks), inode_(inode), access_(access) {
    locks_.lock(inode_, access_);
  }
  // Takes over what try_lock() has taken.
  InodeLock(InodeLocks& locks, InodeId inode, std::adopt_lock_t /*held*/)
      : locks_(locks), inode_(inode), access_(Access::kWrite) {}
  ~InodeLock() { locks_.unlock(inode_, access_); }
  InodeLock(const InodeLock&) = delete;
  InodeLock& operator=(const InodeLock&) = delete;

 private:
  InodeLocks& locks_;
  InodeId inode_;
  Access access_;
};

// The write locks of a request that learns under some locks which others it needs.
class LockSet {
 public:
  LockSet(InodeLocks& locks, std::initializer_list<InodeId> inodes);
  ~LockSet() { release(); }
  LockSet(const LockSet&) = delete;
  LockSet& operator=(const LockSet&) = delete;

  // Holds `inodes` (but for any that are none) as well as those given at construction. Returns
  // false if the lock order made it let go meanwhile, so that what was read must be read again.
  bool extend(std::initializer_list<InodeId> inodes);

 private:
  void acquire(std::vector<InodeId> inodes);
  void release();

  InodeLocks& locks_;
  std::vector<InodeId> first_;
  std::vector<InodeId> held_;  // ascending
};

}  // namespace fosterfs::posix
