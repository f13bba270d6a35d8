#pragma once

#include "archive/read/run_cursor.h"

namespace fosterfs::archive {

// The records of several runs, in the order of one. Where two have the same key, as a spill and a
// run may, it gives the image.
class MergedCursor {
 public:
  // Does no I/O.
  explicit MergedCursor(Runs runs);

  // Valid until the next call, and null after the last. After a failure the cursor is useless.
  const Record* next();
  // After a failure, the run that could not be read.
  const Run* culprit() const { return reading_; }

 private:
  struct Input {
    const Run* run = nullptr;
    RunCursor cursor;
    const Record* record = nullptr;
    bool spent = true;  // `record` has been given or passed over
  };

  const Runs runs_;
  std::vector<Input> inputs_;
  const Run* reading_ = nullptr;
};

}  // namespace fosterfs::archive
