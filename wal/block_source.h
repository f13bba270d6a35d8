#pragma once

#include "src/base/function_ref.h"
#include "src/io/clock.h"
#include "src/page/record.h"

namespace fosterfs::wal {

// One verified block of the log: whole batches, in LSN order. Blocks tile the LSNs, so each begins
// where the one before it ends. The difference of two LSNs is not a byte count: a mount skips some.
struct Block {
  Lsn begin;
  Lsn end;
  WallTime time;                    // when it was closed
  bool consistent = true;           // `end` is a consistent point
  std::span<const Record> records;  // may be empty; valid only during the visit
};

// The most bytes that a block takes in the log, and so a bound on its payloads.
inline constexpr size_t kMaxBlockBytes = 2 * kMiB;
// Where a volume's first block begins.
inline constexpr Lsn kFirstLsn{kPageSize};

// The durable log, as the archiver sees it. Thread-safe.
class BlockSource {
 public:
  virtual ~BlockSource() = default;

  // Visits the durable blocks from the boundary `from` on, until the visitor returns false or they
  // end. Throws if one cannot be read.
  virtual void scan(Lsn from, FunctionRef<bool(const Block&)> visit) = 0;
};

}  // namespace fosterfs::wal
