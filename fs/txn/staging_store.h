#pragma once

#include "fs/posix/inode_table.h"
#include "fs/txn/overlay.h"
#include "fs/txn/read_set.h"

namespace fosterfs::txn {

// The Store of one transaction's view: the volume as it is now, with the transaction's changes.
//
// Files that it makes lie under their final keys, where nobody else can find them. Its changes to
// all others are staged, and their data pages are copied on the first write.
class StagingStore final : public ForwardingStore, public posix::Branch {
 public:
  StagingStore(posix::InodeTable& trunk, TxnId id, ReadSet& reads)
      : ForwardingStore(trunk.store()), trunk_(trunk), id_(id), reads_(reads) {}

  std::optional<Bytes> get(KeyView key) override;
  void scan(KeyView from, KeyView to, Visitor visit) override;
  void commit(Batch batch) override;
  // Nothing in it outlives a crash, so there is nothing to wait for.
  void make_durable() override {}

  posix::InodeTable& trunk() const override { return trunk_; }
  bool owns(InodeId inode) const override;
  InodeId new_number() override;

  Header header() const;
  // Whether part of a change is missing, so that the view must not be committed.
  bool broken() const { return broken_; }
  void mark_broken() { broken_ = true; }

 private:
  class Translation;

  bool is_direct(KeyView key) const;

  posix::InodeTable& trunk_;
  const TxnId id_;
  ReadSet& reads_;
  Overlay overlay_{below(), id_, Overlay::Showing::kAll};
  std::atomic<bool> broken_ = false;

  mutable Mutex mutex_{LockRank::kViewState};
  Header header_ FOSTERFS_GUARDED_BY(mutex_);
  Mutex number_mutex_{LockRank::kViewNumbers};
  InodeRange unused_ FOSTERFS_GUARDED_BY(number_mutex_);
};

}  // namespace fosterfs::txn
