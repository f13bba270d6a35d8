#pragma once

#include "restore/copies.h"
#include "restore/rebuilder.h"
#include "src/io/runtime.h"

namespace fosterfs::restore {

class AllocationMap {
 public:
  virtual ~AllocationMap() = default;
  // One flag for each page of the range.
  virtual std::vector<bool> allocated(PageRange range) = 0;
};

// Instant restore: fills a new data device, a few segments at a time, each in one merging pass over
// the archive's runs. Requests never wait for it. One thread at a time may use it.
class Restorer {
 public:
  Restorer(const Superblock& volume, RestoreTarget& data, wal::Log& log,
           const wal::PageTable& table, const ArchiveCopy& archive, AllocationMap& allocation,
           EventSink& events);

  // Restores the next segments. Returns false if no restore is running.
  bool step();
  // The pages that it has had to leave out. Any thread may ask.
  uint64_t pages_lost() const { return pages_lost_; }

 private:
  class Output;

  void restore_range(PageRange range, Output& output);
  std::vector<bool> allocated_or_unknown(PageRange range);

  const uint64_t seed_;
  RestoreTarget& data_;
  wal::Log& log_;
  const wal::PageTable& table_;
  const ArchiveCopy& archive_;
  const Rebuilder rebuilder_;
  AllocationMap& allocation_;
  EventSink& events_;
  std::atomic<uint64_t> pages_lost_ = 0;
};

}  // namespace fosterfs::restore
