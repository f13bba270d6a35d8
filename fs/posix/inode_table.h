#pragma once

#include "fs/posix/inode_locks.h"
#include "fs/posix/lookup_counts.h"
#include "fs/posix/outdated_names.h"
#include "fs/posix/records.h"
#include "fs/posix/root_copy.h"
#include "src/base/error.h"
#include "src/io/clock.h"

namespace fosterfs::posix {

Timestamp to_timestamp(WallTime time);

// Its lock is held to change the parent of a directory, or to rely on those of directories that are
// not locked. No inode has this number, which comes before all others.
inline constexpr InodeId kAncestry = kNoInode;

class InodeTable;

// What the files of a transaction's view know of the volume that they branch from.
class Branch {
 public:
  virtual ~Branch() = default;
  virtual InodeTable& trunk() const = 0;
  // Whether the view has made this inode, so that it is not the trunk's.
  virtual bool owns(InodeId inode) const = 0;
  virtual InodeId new_number() = 0;
};

// The inodes of a store, with what is known of them only in memory. Thread-safe.
//
// An inode's lock covers all of its keys and orphan records. The inode record alone may be read
// without it, being one key. A branch uses the locks of its trunk.
class InodeTable {
 public:
  InodeTable(Store& store, Clock& clock, const FileSystemOptions& options, Branch* branch = nullptr)
      : store_(store), clock_(clock), options_(options), branch_(branch) {}

  Store& store() const { return store_; }
  InodeLocks& locks() { return locks_; }
  LookupCounts& lookups() { return lookups_; }
  OutdatedNames& outdated_names() { return outdated_names_; }
  RootCopy& root() { return root_; }
  Timestamp now() const { return to_timestamp(clock_.now()); }

  bool is_branch() const { return branch_ != nullptr; }
  // Whether the inode is the trunk's, which alone knows who has it open, and so alone frees it.
  bool is_borrowed(InodeId id) const { return is_branch() && !branch_->owns(id); }
  bool in_use(InodeId id) const { return lookups_.referenced(id) || is_borrowed(id); }

  // Throws ESTALE if the inode does not exist, or has neither links nor lookups.
  Inode load(InodeId id);
  // For an entry of a directory that is locked.
  Inode load(const Entry& entry);

  // A number that no inode has had.
  InodeId new_number() { return is_branch() ? branch_->new_number() : new_numbers(1); }
  // The first of so many in a row. Not for a branch.
  InodeId new_numbers(uint64_t count);

  // Call it after committing the inode's record, still under its lock.
  void note_committed(const Inode& inode) {
    if (inode.id == kRootInode && !is_branch()) root_.update(inode);
  }

  // Updates the atime if the policy asks for it and nothing need be waited for. Call it with no
  // lock held.
  void note_read(const Inode& inode);

 private:
  bool atime_is_due(const Inode& inode) const;

  Store& store_;
  Clock& clock_;
  const FileSystemOptions options_;
  Branch* const branch_;
  InodeLocks own_locks_;
  InodeLocks& locks_ = is_branch() ? branch_->trunk().locks() : own_locks_;
  RootCopy root_{store_};
  LookupCounts lookups_;
  OutdatedNames outdated_names_;

  Mutex lease_mutex_{LockRank::kInodeLease};
  InodeId next_number_ FOSTERFS_GUARDED_BY(lease_mutex_);
  InodeId lease_ FOSTERFS_GUARDED_BY(lease_mutex_);
};

// Whether freeing pages may cure the error.
bool lacks_space(const Error& error);

void require_directory(const Inode& inode);
void require_regular(const Inode& inode);

}  // namespace fosterfs::posix
