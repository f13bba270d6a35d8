// The records of the free-space tree: one summary, then a bitmap for each chunk of pages.
#pragma once

#include "src/base/bytes.h"
#include "src/base/ids.h"
#include "src/page/key.h"

namespace fosterfs {

inline constexpr size_t kBitmapBytes = 1024;
inline constexpr uint64_t kChunkPages = kBitmapBytes * 8;

inline constexpr KeyView kSummaryKey{"\0", 1};
// Made by the first reservation.
inline constexpr KeyView kReservedKey{"\0\1", 2};

// How many pages are allocated and unwritten. A release that keeps no count leaves this record as
// it is, so it holds only while it has the superblock's `counting_since`.
struct ReservedCount {
  uint64_t pages = 0;
  uint64_t counting_since = 0;

  Bytes encode() const;
  // Throws kDamaged.
  static ReservedCount decode(ByteView bytes);
};
Key chunk_key(uint64_t chunk);

struct SpaceSummary {
  uint64_t allocated = 0;
  uint64_t inodes = 0;
  uint64_t chunks = 0;      // how many have a bitmap; all later pages are free
  uint64_t first_open = 0;  // every chunk before this one is full

  Bytes encode() const;
  // Throws kDamaged.
  static SpaceSummary decode(ByteView bytes);
};

inline bool bit_is_set(ByteView bitmap, uint64_t bit) {
  return (bitmap[bit / 8] >> (bit % 8) & 1) != 0;
}

// Returns false, having stopped halfway, if a bit has that value already.
[[nodiscard]] bool flip_bits(MutableBytes bitmap, uint64_t first, uint64_t count, bool to);

}  // namespace fosterfs
