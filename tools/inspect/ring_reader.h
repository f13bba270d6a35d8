#pragma once

#include <memory>

#include "wal/checkpoint.h"

namespace fosterfs {

// Reads what one log device still holds, even beyond what a restart needs. It takes no lock, so of
// a log that is in use it may miss the oldest blocks.
class RingReader {
 public:
  // Throws if the device has no whole checkpoint.
  RingReader(const std::string& path, const Superblock& superblock);

  const wal::Layout& layout() const { return layout_; }
  const wal::Checkpoint& checkpoint() const { return checkpoint_; }

  // Visits the records from `from` on, oldest first, until the visitor returns false. Returns
  // false if damage, and not the log's end, has stopped it.
  bool scan(Lsn from, FunctionRef<bool(const wal::Block&, const Record&)> visit);

 private:
  // The earliest boundary from which blocks lead to the checkpoint.
  Lsn find_oldest();
  // Where the blocks that follow `from` end, or else the checkpoint begins.
  Lsn follow(Lsn from);

  const std::shared_ptr<Device> device_;
  const wal::Layout layout_;
  const wal::Checkpoint checkpoint_;
};

}  // namespace fosterfs
