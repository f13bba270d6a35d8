#pragma once

#include <memory>

#include "src/base/ids.h"

namespace fosterfs::posix {

// How often the caller has been told of each inode, less what it has forgotten. It takes about 20
// to 40 bytes for each inode with a count. Thread-safe.
class LookupCounts {
 public:
  LookupCounts();
  ~LookupCounts();

  void add(InodeId inode);
  // Returns whether this was the last lookup of an inode that is watched.
  bool drop(InodeId inode, uint64_t lookups);
  bool referenced(InodeId inode) const;
  // As referenced(), and makes drop() tell when that ends. So most drops need not read the inode.
  bool watch(InodeId inode);
  // Whether a commit has changed the size of the inode, since the caller first came to know it.
  void note_resized(InodeId inode);
  bool resized(InodeId inode) const;
  void clear();

 private:
  struct Shard;
  Shard& shard_of(InodeId inode) const;
  // Returns whether the inode has a count.
  bool set_flag(InodeId inode, uint64_t flag);

  std::unique_ptr<Shard[]> shards_;
};

// A lookup that counts from before its inode is read, so that a commit knows of every copy that a
// cache may come to hold. The inode must have a name meanwhile.
class PendingLookup {
 public:
  PendingLookup(LookupCounts& counts, InodeId inode) : counts_(counts), inode_(inode) {
    counts_.add(inode_);
  }
  PendingLookup(const PendingLookup&) = delete;
  PendingLookup& operator=(const PendingLookup&) = delete;
  ~PendingLookup() {
    if (inode_) counts_.drop(inode_, 1);
  }

  void keep() { inode_ = {}; }

 private:
  LookupCounts& counts_;
  InodeId inode_;
};

}  // namespace fosterfs::posix
