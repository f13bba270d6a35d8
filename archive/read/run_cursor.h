#pragma once

#include "archive/read/block_reader.h"

namespace fosterfs::archive {

// Reads all that a run holds, in order, and checks it. The run must outlive the cursor.
class RunCursor {
 public:
  explicit RunCursor(const Run& run) : run_(run) {}

  // The next frame of consistent points, or none after the last.
  std::optional<std::vector<Point>> next_points();

  // The next record, valid until the next call, or null after the last.
  const Record* next();

 private:
  bool next_block();
  bool next_leaf();

  const Run& run_;
  size_t next_points_ = 0;
  size_t part_ = 0;
  size_t next_leaf_ = 0;
  std::vector<BlockRef> blocks_;  // of the current leaf
  size_t next_block_ = 0;
  BlockReader reader_;
  std::shared_ptr<const RecordBlock> block_;
  size_t next_record_ = 0;
};

}  // namespace fosterfs::archive
