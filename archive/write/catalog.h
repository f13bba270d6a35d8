#pragma once

#include "archive/write/garbage_collector.h"

namespace fosterfs::archive {

// The current runs. Thread-safe, and never does I/O under its lock.
class Catalog {
 public:
  Catalog(Runs runs, GarbageCollector& garbage);

  // Their files stay for as long as the snapshot is held.
  std::shared_ptr<const Runs> runs() const;
  Lsn end() const;
  uint64_t bytes() const { return bytes_; }

  // Adds a durable run, and discards those that it covers. It must begin where a run begins or the
  // last one ends, and must not end inside one.
  void install(Run run);
  // Adds a base, or more parts of the current one, and discards the parts that it covers.
  void install_base(Run base);
  // Keeps the newest run from being replaced as a provisional one.
  void confirm_last();
  // Forgets the newest run, whose files are gone.
  void drop_last();

 private:
  void publish(Runs runs) FOSTERFS_REQUIRES(mutex_);

  GarbageCollector& garbage_;
  std::atomic<uint64_t> bytes_;
  mutable Mutex mutex_{LockRank::kCatalog};
  std::shared_ptr<const Runs> runs_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
