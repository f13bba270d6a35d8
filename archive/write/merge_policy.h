#pragma once

#include <optional>

#include "archive/format/tuning.h"

namespace fosterfs::archive {

inline constexpr size_t kMaxFanIn = 16;
inline constexpr uint64_t kAnySize = ~uint64_t{0};

// Adjacent runs to merge.
struct MergeChoice {
  size_t first = 0;
  size_t count = 0;
};

// Chooses a merge of at most `max_bytes`, given the runs' sizes, oldest first. A size of zero
// stands for a run that cannot take part. Under a limit, only a good merge is chosen.
//
// A merge's growth is its output divided by its largest input. A byte that is copied only by merges
// of growth g is copied log_g(archive / run) times, so the greatest growth wins. Merging is put off
// until there are many runs, as that makes the growth large. Only small merges are done early.
std::optional<MergeChoice> choose_merge(std::span<const uint64_t> sizes, uint64_t max_bytes,
                                        const Tuning& tuning);

}  // namespace fosterfs::archive
