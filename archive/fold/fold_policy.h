#pragma once

#include "archive/read/timeline.h"

namespace fosterfs::archive {

// A new base, made of the oldest runs.
struct FoldPlan {
  Lsn end;  // where the last of those runs ends
  FoldPoints points;
  uint64_t generation = 0;
  Runs spills;
  Lsn spilled_to;  // they stand in for the runs up to here
};

// What an archive's store and its limit allow.
struct Space {
  uint64_t capacity = 0;       // the size at which it is full
  uint64_t foldable_size = 0;  // beyond this size, a fold may not fit beside it
  uint64_t part_bytes = 0;     // a fold needs room for one part, so a small store has small ones
  uint64_t available = 0;      // in the store
  bool is_tight = false;       // the store has room only for a fold that deletes as it goes
};
Space measure_space(const Runs& runs, uint64_t available, uint64_t limit, const Tuning& tuning);

struct FoldQuestion {
  Retention retention;
  FoldEffort effort = FoldEffort::kWhenItPays;
  Space space;
  Duration since_last_fold{};
};

// None if no fold is due. No fold may be half done, and the generation is left to the caller.
std::optional<FoldPlan> plan_fold(const Runs& all, const std::vector<Point>& marks,
                                  const FoldQuestion& question, const Tuning& tuning);

// Whether history must give way, whatever the retention. Does no I/O.
bool is_short_of_space(const Runs& runs, uint64_t capacity);

}  // namespace fosterfs::archive
