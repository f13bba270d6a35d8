// The one way in which a record changes a page, in normal work and in every kind of recovery.
#pragma once

#include "src/page/record.h"

namespace fosterfs {

// A page's chain holds at most this many records before a fresh image starts the next.
inline constexpr size_t kMaxChainLength = 64;

// Identifies one state of a page.
struct PageVersion {
  PageId page;
  PageKind kind = PageKind::kTree;
  Lsn lsn;
  uint64_t checksum = 0;  // only of a data page
};

// Throws kDamaged if the record does not fit the page.
void apply_record(const Record& record, MutableBytes page);

// Builds a page from an image and the deltas after it. Throws kDamaged if the chain is broken or
// the result fails verification.
PageVersion replay_chain(std::span<const Record> chain, MutableBytes page);

// What a data image logs of a page.
ByteView without_trailing_zeros(ByteView page);

}  // namespace fosterfs
