#pragma once

#include <deque>

#include "fs/txn/guarded_store.h"
#include "fs/txn/install.h"
#include "fs/txn/limits.h"
#include "fs/txn/transaction.h"
#include "fs/txn/write_set.h"

namespace fosterfs::txn {

// The files of a mounted volume, and the transactions on them. They are optimistic: an open one
// holds no lock, and its commit fails if what it has seen has changed. Thread-safe.
class Manager {
 public:
  // Starts a job that rolls back a loser, and sweeps away what ended transactions have left.
  Manager(Store& store, const FileSystemOptions& options, const Runtime& runtime,
          const Limits& limits = {});
  // Without close(), this writes nothing more, as in a crash. No Transaction may outlive it.
  ~Manager();

  // For requests outside transactions.
  FileSystem& files() { return files_; }

  const Clock& clock() const { return runtime_.clock; }

  // Throws EROFS, or EMFILE past the limit.
  std::shared_ptr<Transaction> begin();
  // Returns when the transaction is durable. It calls `publish`, with no lock held, as soon as
  // others can see it. If it throws before that, the transaction has had no effect, and has ended
  // unless the error is NoRoom. One that another change has overtaken throws Conflict.
  // Until others can see it, it heeds an interrupt (posix/waiting.h).
  void commit(Transaction& transaction, FunctionRef<void(const WriteSet&)> publish);
  // Returns where a commit would have met a conflict, if it would.
  std::optional<std::string> abort(Transaction& transaction);

  // Those that an earlier mount has left, and that are yet to be rolled back or swept away.
  uint64_t pending() const;
  // As FileSystem::close. Transactions that are open are aborted.
  void close();

 private:
  enum class Progress : uint8_t { kMade, kNothingToDo, kFailed };

  WriteSet install(Transaction& transaction);
  PageClaim make_room(uint64_t record_bytes);
  void require_whole(const Transaction& transaction) const;
  void end(Transaction& transaction);
  // One batch of pending work. It throws no Error.
  Progress advance();

  const Runtime runtime_;
  const Limits limits_;
  GuardedStore store_;
  FileSystem files_;
  std::atomic<int64_t> room_;

  Mutex install_mutex_{LockRank::kInstall};
  Mutex sweep_mutex_{LockRank::kSweep};
  bool warned_ FOSTERFS_GUARDED_BY(sweep_mutex_) = false;
  mutable Mutex mutex_{LockRank::kTransactions};
  TxnId last_leftover_;
  TxnId last_id_ FOSTERFS_GUARDED_BY(mutex_);
  std::map<TxnId, std::shared_ptr<Transaction>> open_ FOSTERFS_GUARDED_BY(mutex_);
  std::deque<TxnId> ended_ FOSTERFS_GUARDED_BY(mutex_);
  std::unique_ptr<Job> job_;  // last, so that it stops first
};

}  // namespace fosterfs::txn
