#pragma once

#include <atomic>
#include <memory>

#include "fs/posix/waiting.h"
#include "fs/txn/format.h"
#include "fs/txn/forwarding_store.h"
#include "src/base/sync.h"
#include "src/io/runtime.h"

namespace fosterfs::txn {

// The Store of a mounted volume. It keeps everyone from what an install has changed and not
// committed, which inode locks alone do not: some reads take none, and a loser holds none.
//
//   none -> installing -> none           a reader of a locked file waits, or is postponed
//                      -> loser -> none  a reader of a locked file rolls it back
//
// Where a loser cannot be rolled back, as on a read-only volume, its files are read through the
// undo records and cannot be changed. Thread-safe.
class GuardedStore final : public ForwardingStore {
 public:
  // Analysis: finds the transactions that a crash has left, and retakes the locks of a loser.
  GuardedStore(Store& below, EventSink& events);

  std::optional<Bytes> get(KeyView key) override;
  void scan(KeyView from, KeyView to, Visitor visit) override;
  void commit(Batch batch) override;

  // What analysis found, in ascending order.
  const std::vector<TxnId>& leftovers() const { return leftovers_; }
  // Throws if it could not tell.
  void require_analysis() const;
  bool has_loser() const { return loser() != nullptr; }
  // Returns once there is no loser. Throws if it must stay.
  void roll_back_loser();

  // Free pages that no other request can take, for the rollback of so many bytes of records.
  PageClaim claim_for_rollback(uint64_t bytes);
  // Installs a transaction, or throws and leaves it as a loser. The caller holds the locks of
  // `changed`, which ascend. One at a time, and only with no loser.
  void install(TxnId id, const Header& header, std::vector<InodeId> changed,
               PageClaim rollback_room);

 private:
  struct Install {
    TxnId id;
    Header header;
    std::vector<InodeId> changed;

    bool locks(InodeId inode) const {
      return header.owns(inode) || std::ranges::binary_search(changed, inode);
    }
  };

  void retake_locks(TxnId id, const Header& header);
  void set_install(std::shared_ptr<const Install> install, bool lost);
  std::shared_ptr<const Install> loser() const;
  // Waits until `key` may be read, and returns the epoch then. Sets `undo` to a loser that stays.
  uint64_t await_rollback(KeyView key, TxnId& undo);

  EventSink& events_;
  std::vector<TxnId> leftovers_;
  std::string analysis_failure_;
  std::atomic<uint64_t> epoch_ = 0;  // grows with each change of state, and is even in "none"

  Mutex rollback_mutex_{LockRank::kRollback};
  std::optional<PageClaim> rollback_room_ FOSTERFS_GUARDED_BY(rollback_mutex_);
  bool warned_ FOSTERFS_GUARDED_BY(rollback_mutex_) = false;

  mutable Mutex mutex_{LockRank::kInstalls};
  CondVar state_changed_;
  std::shared_ptr<const Install> install_ FOSTERFS_GUARDED_BY(mutex_);
  std::shared_ptr<posix::Wakeup> postponed_ FOSTERFS_GUARDED_BY(mutex_);
  bool lost_ FOSTERFS_GUARDED_BY(mutex_) = false;
};

}  // namespace fosterfs::txn
