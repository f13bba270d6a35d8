#pragma once

#include "archive/fold/fold.h"
#include "archive/write/marks.h"
#include "archive/write/merger.h"

namespace fosterfs::archive {

// Starts folds and drives them. Not thread-safe, and it takes turns with the merger.
class FoldDriver {
 public:
  FoldDriver(Storage& storage, Catalog& catalog, GarbageCollector& garbage, Merger& merger,
             Marks& marks)
      : storage_(storage), catalog_(catalog), garbage_(garbage), merger_(merger), marks_(marks) {}

  // Returns false if there is nothing to fold.
  bool step(const Retention& retention, FoldEffort effort, const Space& space);

  // Leaves the runs before `lsn` to a builder: nothing merges them, and only start() folds.
  // Abandons any fold. None ends the hold.
  void hold(Lsn lsn);
  // Starts a fold, whose generation it chooses.
  void start(FoldPlan plan);
  bool is_folding() const { return plan_.has_value(); }
  // Does a piece of the fold that is under way.
  void advance();
  void abandon();
  // For a base that another has written in place of history which had not expired.
  void note_cut(const HistoryCut& cut) { cut_ = cut; }
  // What has been cut from the history since the last call, if anything.
  std::optional<HistoryCut> take_cut() { return std::exchange(cut_, std::nullopt); }
  uint64_t completed() const { return completed_; }

 private:
  void choose(const Retention& retention, FoldEffort effort, const Space& space);
  bool inputs_are_damaged(Lsn end) const;

  Storage& storage_;
  Catalog& catalog_;
  GarbageCollector& garbage_;
  Merger& merger_;
  Marks& marks_;
  Lsn held_;
  std::optional<FoldPlan> plan_;
  bool plan_is_urgent_ = false;
  uint64_t input_bytes_ = 0;  // of that plan
  std::optional<HistoryCut> cut_;
  std::unique_ptr<Fold> fold_;
  std::optional<WallTime> last_fold_;  // or the first step
  std::optional<WallTime> last_look_;
  Duration last_retain_{};
  std::atomic<uint64_t> completed_ = 0;
};

}  // namespace fosterfs::archive
