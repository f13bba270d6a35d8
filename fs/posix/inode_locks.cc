#include "fs/posix/inode_locks.h"

#include <algorithm>

namespace fosterfs::posix {

InodeLocks::State& InodeLocks::Shard::state(InodeId inode) {
  const auto place = std::ranges::lower_bound(states, inode, {}, &State::inode);
  if (place != states.end() && place->inode == inode) return *place;
  return *states.insert(place, State{.inode = inode});
}

void InodeLocks::lock(InodeId inode, Access access) {
  lock_order::note_waiting(LockRank::kInode);
  await(inode, access);
  lock_order::note_taken(LockRank::kInode);
}

void InodeLocks::await(InodeId inode, Access access) {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  if (access == Access::kRead) {
    // A postponed writer goes first too, or overlapping readers could keep it out for ever.
    while (shard.state(inode).writers > 0 || shard.state(inode).postponed) {
      wait_or_postpone(shard.mutex, shard.released, shard.state(inode).postponed);
    }
    ++shard.state(inode).readers;
    return;
  }
  ++shard.state(inode).writers;
  try {
    while (shard.state(inode).writing || shard.state(inode).readers > 0) {
      wait_or_postpone(shard.mutex, shard.released, shard.state(inode).postponed);
    }
  } catch (...) {
    --shard.state(inode).writers;  // Someone holds the lock, whose release tidies up.
    throw;
  }
  shard.state(inode).writing = true;
}

bool InodeLocks::try_lock(InodeId inode) {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  State& state = shard.state(inode);
  if (state.readers > 0 || state.writers > 0) return false;
  state.writers = 1;
  state.writing = true;
  lock_order::note_taken(LockRank::kInode);
  return true;
}

void InodeLocks::unlock(InodeId inode, Access access) {
  lock_order::note_released(LockRank::kInode);
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  State& state = shard.state(inode);
  if (access == Access::kRead) {
    --state.readers;
  } else {
    --state.writers;
    state.writing = false;
  }
  if (state.readers > 0) return;
  wake_postponed(state.postponed);
  if (state.writers == 0) shard.states.erase(shard.states.begin() + (&state - shard.states.data()));
  shard.released.notify_all();
}

LockSet::LockSet(InodeLocks& locks, std::initializer_list<InodeId> inodes)
    : locks_(locks), first_(inodes) {
  try {
    acquire(first_);
  } catch (...) {
    release();
    throw;
  }
}

bool LockSet::extend(std::initializer_list<InodeId> inodes) {
  std::vector<InodeId> wanted;
  bool in_order = true;
  for (const InodeId inode : inodes) {
    if (!inode) continue;
    wanted.push_back(inode);
    in_order &= inode > held_.back() || std::binary_search(held_.begin(), held_.end(), inode);
  }
  if (!in_order) {
    release();
    wanted.insert(wanted.end(), first_.begin(), first_.end());
  }
  acquire(std::move(wanted));
  return in_order;
}

void LockSet::acquire(std::vector<InodeId> inodes) {
  std::sort(inodes.begin(), inodes.end());
  held_.reserve(held_.size() + inodes.size());
  for (const InodeId inode : inodes) {
    if (!held_.empty() && inode <= held_.back()) continue;
    locks_.lock(inode, Access::kWrite);
    held_.push_back(inode);
  }
}

void LockSet::release() {
  for (const InodeId inode : held_) locks_.unlock(inode, Access::kWrite);
  held_.clear();
}

}  // namespace fosterfs::posix
