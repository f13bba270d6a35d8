#pragma once

#include "restore/segment_builder.h"
#include "src/base/range_set.h"
#include "src/io/retry.h"
#include "src/io/runtime.h"

namespace fosterfs::restore {

// Instant restore: fills a new data device, a few segments at a time, each in one merging pass over
// the archive's runs. What the archive and the log do not give is copied from the former device,
// unchecked, which is safe because every read verifies it. One thread at a time may use it.
class Restorer {
 public:
  Restorer(const Superblock& volume, RestoreTarget& data, wal::Log& log,
           const wal::PageTable& table, const ArchiveCopy& archive, AllocationMap& allocation,
           const Clock& clock, EventSink& events);

  // Restores the next segments. Returns false if no restore is running. If it throws, as for a
  // shortage or an error that may pass, a later step takes up the same segments.
  bool step();

  // Any thread may ask for these. The pages that it has had to leave out:
  uint64_t pages_lost() const { return pages_lost_; }
  // Those that only a failed former device gave, and which may be stale:
  uint64_t pages_unverified() const { return pages_unverified_; }

 private:
  class Output;

  // The pages of a step that are not known to be restored.
  struct Doubts {
    std::vector<PageId> lost;
    std::vector<PageId> unverified;
  };

  Doubts fill(const RestoreTarget::Step& step);
  std::vector<bool> wanted_in(PageRange range);
  void make_up_for(const Shortfall& shortfall, Output& output, Doubts& doubts);
  void count(const RestoreTarget::Step& step, const Doubts& doubts);

  const uint64_t seed_;
  RestoreTarget& data_;
  wal::Log& log_;
  const ArchiveCopy& archive_;
  const Rebuilder rebuilder_;
  const SegmentBuilder builder_;
  AllocationMap& allocation_;
  EventSink& events_;

  // Of the device that is being filled.
  uint64_t generation_ = 0;
  Backoff failed_steps_;
  RangeSet counted_;  // so that a step which is repeated counts no page twice

  std::atomic<uint64_t> pages_lost_ = 0;
  std::atomic<uint64_t> pages_unverified_ = 0;
};

}  // namespace fosterfs::restore
