// How writers, the archiver and merges share a disk that cannot serve them all at full speed.
#pragma once

#include <algorithm>

#include "src/base/bytes.h"
#include "src/io/clock.h"

namespace fosterfs {

// What a MiB of log costs its writer when the whole ring awaits the archiver.
inline constexpr Duration kSlowestPace = std::chrono::milliseconds(60);

// The pause after a MiB of log, when `lag` bytes await the archiver. Many short pauses keep writers
// from the end of the ring, where they would wait for whole runs.
constexpr Duration writer_pause(uint64_t lag, uint64_t ring_bytes) {
  const uint64_t last_quarter = ring_bytes / 4;
  const uint64_t free = ring_bytes - std::min(lag, ring_bytes);
  if (free >= last_quarter) return Duration::zero();
  return kSlowestPace * static_cast<int64_t>((last_quarter - free) / kPageSize) /
         static_cast<int64_t>(last_quarter / kPageSize);
}

// While requests keep the members busy, the share of the time that merges take grows from nothing
// to all of it between these numbers of runs. With more, a page's lookup would go through more
// files than the archive keeps open.
inline constexpr size_t kRunsThatCanWait = 96;
inline constexpr size_t kRunsThatCannotWait = 128;

// The rest after a step of merging that took `step`. There are more than kRunsThatCanWait runs.
constexpr Duration merge_rest(size_t runs, Duration step) {
  if (runs >= kRunsThatCannotWait) return Duration::zero();
  return step * static_cast<int64_t>(kRunsThatCannotWait - runs) /
         static_cast<int64_t>(runs - kRunsThatCanWait);
}

}  // namespace fosterfs
