#pragma once

#include "fs/posix/file_system.h"
#include "fs/txn/diff.h"
#include "fs/txn/staging_store.h"

namespace fosterfs::txn {

// One transaction, from Manager::begin until its commit or abort. Thread-safe.
class Transaction {
 public:
  // Keeps the transaction from ending, for the length of one request. It waits, or is postponed,
  // for a commit that is under way, and throws ESTALE if the transaction has ended.
  class Use {
   public:
    explicit Use(Transaction& transaction);
    Use(const Use&) = delete;
    Use& operator=(const Use&) = delete;
    ~Use();

    // The view: a whole file system, with its own lookup counts. Reads leave atimes alone.
    FileSystem& files() const { return transaction_.files_; }
    // As txn::diff. The transaction does not come to depend on what this reads.
    Key diff(const Key& from, DiffVisitor visit) const;
    // For a write that has failed with nobody to tell. The commit then fails.
    void note_lost_write() const { transaction_.store_.mark_broken(); }

   private:
    friend class Transaction;
    // Takes over a use that is already counted.
    Use(Transaction& transaction, std::adopt_lock_t /*counted*/) : transaction_(transaction) {}

    Transaction& transaction_;
  };

  Transaction(FileSystem& trunk, TxnId id, std::atomic<int64_t>& room, const Runtime& runtime)
      : id_(id), reads_(room), store_(trunk.table(), id, reads_), files_(store_, store_, runtime) {}

  // As FileSystem::forget in the view. It does not wait for a commit.
  void forget(InodeId inode, uint64_t lookups);

  // Whether it is already known to conflict. Its view may then be inconsistent.
  bool doomed() const { return reads_.doomed(); }

 private:
  friend class Manager;
  enum class State : uint8_t { kOpen, kPaused, kEnded };

  // Waits for the running requests, and holds back others. Throws ESTALE if it has ended.
  void pause();
  void resume(State state);
  void await_open() FOSTERFS_REQUIRES(mutex_);

  const TxnId id_;
  ReadSet reads_;
  StagingStore store_;
  FileSystem files_;

  Mutex mutex_{LockRank::kTransaction};
  CondVar changed_;
  State state_ FOSTERFS_GUARDED_BY(mutex_) = State::kOpen;
  std::shared_ptr<posix::Wakeup> postponed_ FOSTERFS_GUARDED_BY(mutex_);
  size_t uses_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

}  // namespace fosterfs::txn
