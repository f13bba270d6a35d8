#pragma once

#include "archive/part_check.h"
#include "archive/run_cursor.h"
#include "archive/run_writer.h"

namespace fosterfs::archive {

// One merge of adjacent runs, done in steps. It keeps every record, and reads its output back.
// Destroying it before release() discards what it wrote.
class Merge {
 public:
  // Does no I/O.
  Merge(Storage& storage, Janitor& janitor, Runs inputs);

  const Runs& inputs() const { return inputs_; }
  uint64_t input_bytes() const;

  // Returns true once the output is durable and verified. After a failure the merge is useless.
  bool step();
  Run release() { return writer_->release(); }
  // After a failure, the input that could not be read, or null if the fault lay elsewhere.
  const Run* culprit() const { return reading_; }

 private:
  enum class Phase : uint8_t { kStart, kCopyPoints, kCopyRecords, kVerify, kDone };

  struct Input {
    const Run* run = nullptr;
    RunCursor cursor;
    const Record* record = nullptr;  // the next to copy
  };

  // Each does one small thing, and returns roughly the bytes that it handled.
  uint64_t advance();
  uint64_t start();
  uint64_t copy_points();
  uint64_t copy_record();
  uint64_t verify();
  void pull(Input& input);

  Storage& storage_;
  Janitor& janitor_;
  const Runs inputs_;
  Phase phase_ = Phase::kStart;
  std::vector<Input> cursors_;
  size_t points_input_ = 0;
  const Run* reading_ = nullptr;
  std::unique_ptr<RunWriter> writer_;
  uint64_t records_ = 0;
  std::optional<ReadBack> read_back_;
};

}  // namespace fosterfs::archive
