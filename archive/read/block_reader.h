#pragma once

#include "archive/read/part.h"

namespace fosterfs::archive {

// A block, and the part that holds it.
struct BlockRef {
  const Part* part = nullptr;
  Child entry;

  bool same_as(const BlockRef& other) const {
    return part == other.part && entry.place.offset == other.entry.place.offset;
  }
};

// Reads blocks for a pass over one run: neighbours in one large read, and around the block cache.
class BlockReader {
 public:
  // Gives the first of `upcoming`. The others are those that will be asked for next, in order, and
  // up to `window` bytes of them are read along with it.
  std::shared_ptr<const RecordBlock> get(std::span<const BlockRef> upcoming, size_t window);
  // Frees the window, but remembers the latest block.
  void shrink();

 private:
  bool holds(const BlockRef& block) const;
  void fill(const Part& part, Place place);

  const Part* part_ = nullptr;  // null if the window holds nothing
  Place place_;
  Bytes window_;
  // A large read failed here, so the blocks before its end are read one by one.
  const Part* suspect_ = nullptr;
  uint64_t suspect_end_ = 0;
  BlockRef latest_;
  std::shared_ptr<const RecordBlock> latest_block_;
};

}  // namespace fosterfs::archive
