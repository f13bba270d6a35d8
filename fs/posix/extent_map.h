#pragma once

#include <map>

#include "fs/posix/records.h"

namespace fosterfs::posix {

// Which data page holds each page of one file, for the length of one request under its lock.
class ExtentMap {
 public:
  struct Mapping {
    uint64_t page = 0;  // in the file
    DataRef ref;
  };

  // As much of a range as one batch can free, beside the other changes of a request.
  struct Slice {
    std::vector<Mapping> mappings;
    uint64_t end = 0;  // where the rest of the range begins
  };

  ExtentMap(Store& store, const Inode& inode);

  const std::vector<Truncation>& truncations() const { return truncations_; }
  bool hidden(const Mapping& mapping) const;

  // What the extent holds, even if a truncation hides it.
  DataRef stored(uint64_t page);
  // What a reader sees.
  DataRef visible(uint64_t page);

  // These see the store, not the changes below. They include hidden pages, and no holes. A long
  // walk may throw Postponed or Interrupted.
  void for_each(uint64_t first, uint64_t end, FunctionRef<bool(const Mapping&)> visit) const;
  Slice slice(uint64_t first, uint64_t end, FunctionRef<bool(const Mapping&)> wanted) const;

  uint64_t count_visible(uint64_t first, uint64_t end) const;

  void set(uint64_t page, const DataRef& ref);
  // Writes to the data page that is stored for `page`.
  void write(Batch& batch, uint64_t page, size_t offset, ByteView bytes);
  void free(Batch& batch, const Mapping& mapping);
  // Puts the changed extents into the batch.
  void stage(Batch& batch);

 private:
  struct Group {
    Extent extent;
    bool changed = false;
    std::vector<size_t> fresh_refs;
  };

  Group& group_of(uint64_t page);

  Store& store_;
  const InodeId inode_;
  const std::vector<Truncation> truncations_;
  std::map<uint64_t, Group> groups_;
};

// The most keys that freeing may change in a batch, which leaves room for the rest of a request.
inline constexpr size_t kMaxKeysToFree = 64;

}  // namespace fosterfs::posix
