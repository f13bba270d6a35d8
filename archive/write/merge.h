#pragma once

#include "archive/read/merged_cursor.h"
#include "archive/read/part_check.h"
#include "archive/read/timeline.h"
#include "archive/write/run_writer.h"

namespace fosterfs::archive {

// One merge of runs, done in steps. It keeps every record within the output's LSNs, and reads the
// output back. Destroying it before release() discards what it wrote.
class Merge {
 public:
  // Does no I/O. The inputs may belong to another archive of the same volume. To go on from an
  // earlier attempt, `written` has its parts below the output's first page, where the inputs begin.
  Merge(Storage& storage, GarbageCollector& garbage, Runs inputs, const PartName& output,
        std::vector<PartPtr> written = {});

  const Runs& inputs() const { return inputs_; }
  uint64_t input_bytes() const { return bytes_of(inputs_); }
  // From 0 to 1, and only an estimate.
  double progress() const;

  // Returns true once the output is durable and verified. After a failure the merge is useless.
  bool step();
  // Before the end, this leaves the parts that are published for another attempt.
  Run release() { return writer_ ? writer_->release() : Run(); }
  // After a failure, the input that could not be read, or null if the fault lay elsewhere.
  const Run* culprit() const;

 private:
  enum class Phase : uint8_t { kStart, kCopyPoints, kCopyRecords, kVerify, kDone };

  // Each does one small thing, and returns roughly the bytes that it handled.
  uint64_t advance();
  uint64_t start();
  uint64_t copy_points();
  uint64_t copy_record();
  uint64_t verify();

  Storage& storage_;
  GarbageCollector& garbage_;
  const Runs inputs_;
  const PartName output_;
  const std::vector<PartPtr> written_;
  Phase phase_ = Phase::kStart;
  PointCursor points_;
  std::optional<MergedCursor> records_;
  const Run* reading_ = nullptr;
  std::unique_ptr<RunWriter> writer_;
  std::optional<ReadBack> read_back_;
  uint64_t bytes_read_ = 0;
  uint64_t bytes_verified_ = 0;
};

}  // namespace fosterfs::archive
