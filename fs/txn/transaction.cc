#include "fs/txn/transaction.h"

namespace fosterfs::txn {

Transaction::Use::Use(Transaction& transaction) : transaction_(transaction) {
  const MutexLock guard(transaction_.mutex_);
  transaction_.await_open();
  ++transaction_.uses_;
}

Transaction::Use::~Use() {
  const MutexLock guard(transaction_.mutex_);
  if (--transaction_.uses_ == 0) transaction_.changed_.notify_all();
}

Key Transaction::Use::diff(const Key& from, DiffVisitor visit) const {
  const StagingStore& store = transaction_.store_;
  return txn::diff(store.below(), transaction_.id_, store.header(), from, visit);
}

void Transaction::forget(InodeId inode, uint64_t lookups) {
  {
    const MutexLock guard(mutex_);
    if (state_ != State::kOpen) {
      // If the file has no name, the volume frees it once the transaction has ended.
      files_.table().lookups().drop(inode, lookups);
      return;
    }
    ++uses_;
  }
  Use(*this, std::adopt_lock).files().forget(inode, lookups);
}

void Transaction::await_open() {
  while (state_ == State::kPaused) posix::wait_or_postpone(mutex_, changed_, postponed_);
  if (state_ == State::kEnded) fail(ESTALE, "the transaction has ended");
}

void Transaction::pause() {
  const MutexLock guard(mutex_);
  await_open();
  state_ = State::kPaused;
  while (uses_ > 0) changed_.wait(mutex_);
}

void Transaction::resume(State state) {
  const MutexLock guard(mutex_);
  state_ = state;
  posix::wake_postponed(postponed_);
  changed_.notify_all();
}

}  // namespace fosterfs::txn
