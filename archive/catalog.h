#pragma once

#include "archive/janitor.h"

namespace fosterfs::archive {

// The current runs. Thread-safe, and never does I/O under its lock.
class Catalog {
 public:
  Catalog(Runs runs, Janitor& janitor);

  // Their files stay for as long as the snapshot is held.
  std::shared_ptr<const Runs> runs() const;
  Lsn end() const;

  // Adds a durable run, and discards those that it covers. It must begin where a run begins or the
  // last one ends, and must not end inside one.
  void install(Run run);

 private:
  Janitor& janitor_;
  mutable Mutex mutex_;
  std::shared_ptr<const Runs> runs_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
