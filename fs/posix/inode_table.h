#pragma once

#include "fs/posix/inode_locks.h"
#include "fs/posix/lookup_counts.h"
#include "fs/posix/records.h"
#include "src/io/clock.h"

namespace fosterfs::posix {

Timestamp to_timestamp(WallTime time);

// The inodes of a store, with what is known of them only in memory. Thread-safe.
//
// An inode's lock covers all of its keys and orphan records. The inode record alone may be read
// without it, being one key.
class InodeTable {
 public:
  InodeTable(Store& store, Clock& clock, const FileSystemOptions& options)
      : store_(store), clock_(clock), options_(options) {}

  Store& store() const { return store_; }
  InodeLocks& locks() { return locks_; }
  LookupCounts& lookups() { return lookups_; }
  Timestamp now() const { return to_timestamp(clock_.now()); }

  // Throws ESTALE if the inode does not exist, or has neither links nor lookups.
  Inode load(InodeId id);
  // For an entry of a directory that is locked.
  Inode load(const Entry& entry);

  // A number that no inode has had.
  InodeId new_number();

  // Updates the atime if the policy asks for it. Call it with no lock held.
  void note_read(const Inode& inode);

 private:
  bool atime_is_due(const Inode& inode) const;

  Store& store_;
  Clock& clock_;
  const FileSystemOptions options_;
  InodeLocks locks_;
  LookupCounts lookups_;

  Mutex lease_mutex_;
  InodeId next_number_ FOSTERFS_GUARDED_BY(lease_mutex_);
  InodeId lease_ FOSTERFS_GUARDED_BY(lease_mutex_);
};

void require_directory(const Inode& inode);
void require_regular(const Inode& inode);

}  // namespace fosterfs::posix
