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
  void clear();

 private:
  struct Shard;
  Shard& shard_of(InodeId inode) const;

  std::unique_ptr<Shard[]> shards_;
};

}  // namespace fosterfs::posix
