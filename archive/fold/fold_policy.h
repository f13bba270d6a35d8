#pragma once

#include "archive/fold/space.h"
#include "archive/read/timeline.h"

namespace fosterfs::archive {

// A new base, made of the oldest runs.
struct FoldPlan {
  Lsn end;  // where the last of those runs ends
  FoldPoints points;
  uint64_t generation = 0;
  Runs spills;
  Lsn spilled_to;  // they stand in for the runs up to here
  // It may not fit. In one part it leaves nothing behind if it fails, whereas a half-done fold
  // would keep the room that deletes need.
  bool is_one_part = false;
  bool cuts_history = false;  // its horizon has not expired
};

struct FoldQuestion {
  Retention retention;
  FoldEffort effort = FoldEffort::kWhenItPays;
  Space space;
  Duration since_last_fold{};
};

// None if no fold is due. No fold may be half done, and the generation is left to the caller.
std::optional<FoldPlan> plan_fold(const Runs& all, const std::vector<Point>& marks,
                                  const FoldQuestion& question, const Tuning& tuning);

}  // namespace fosterfs::archive
