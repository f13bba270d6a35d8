#pragma once

#include "archive/timeline.h"

namespace fosterfs::archive {

// A new base, made of the oldest runs.
struct FoldPlan {
  Lsn end;  // where the last of those runs ends
  Cuts cuts;
  uint64_t generation = 0;
  Runs seeds;
  Lsn seeded_to;  // they stand in for the runs up to here
};

// The most that the archive may take, by its limit and by the room in its store.
uint64_t archive_capacity(uint64_t bytes, uint64_t available, uint64_t limit);

struct FoldQuestion {
  Retention retention;
  FoldEffort effort = FoldEffort::kWhenItPays;
  uint64_t capacity = 0;
  Duration since_last_fold{};
};

// None if no fold is due. No fold may be half done, and the generation is left to the caller.
std::optional<FoldPlan> plan_fold(const Runs& all, const std::vector<Point>& marks,
                                  const FoldQuestion& question, const Tuning& tuning);

// Whether history must give way, whatever the retention. Does no I/O.
bool is_short_of_space(const Runs& runs, uint64_t capacity);

}  // namespace fosterfs::archive
