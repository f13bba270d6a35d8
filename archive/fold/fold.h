#pragma once

#include "archive/fold/fold_policy.h"
#include "archive/read/merged_cursor.h"
#include "archive/read/part_check.h"
#include "archive/write/net_changes.h"
#include "src/base/function_ref.h"

namespace fosterfs::archive {

// What a fold makes its base of. Each sequence is in the order of a run, and ends with none.
class FoldInput {
 public:
  virtual ~FoldInput() = default;
  // The volume as of the base's end, with the largest size that it has had.
  virtual Superblock volume() = 0;
  virtual std::optional<Point> next_point() = 0;
  // Valid until the next call.
  virtual const Record* next_record() = 0;
};

// Gives the input for the pages from `first` on, of runs that outlive it.
using OpenInput = FunctionRef<std::unique_ptr<FoldInput>(const Runs& runs, PageId first)>;

// Writes the next part of a new base, in steps, and reads it back. Destroying it before release()
// discards what it wrote.
class Fold {
 public:
  // The part starts where those of the plan's base in `runs` end.
  Fold(Storage& storage, GarbageCollector& garbage, const FoldPlan& plan, const Runs& runs);
  Fold(Storage& storage, GarbageCollector& garbage, const FoldPlan& plan, const Runs& runs,
       OpenInput open_input);

  // Returns true once the part is durable and verified. After a failure the fold is useless.
  bool step();
  // The base so far, with the new part.
  Run release();

 private:
  void write_head(const FoldPoints& points);
  uint64_t copy_record();

  Storage& storage_;
  const bool is_one_part_;
  Run base_;
  const Runs inputs_;
  const std::unique_ptr<FoldInput> input_;
  RunWriter writer_;
  NetChanges filter_;
  PageId last_page_;
  std::optional<ReadBack> read_back_;
};

}  // namespace fosterfs::archive
