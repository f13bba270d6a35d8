#pragma once

#include "fs/control/report.h"
#include "fs/control/work_rate.h"
#include "src/base/sync.h"
#include "src/io/runtime.h"

namespace fosterfs {

// What a series of reports tells that a single one does not.
class Monitor {
 public:
  // Thread-safe.
  WorkRates measure(const StatusReport& report, Duration now);

  // Reports a new state, a full archive, the start and end of a shortage, and the end of a scrub.
  // For one thread.
  void announce_changes(const StatusReport& report, EventSink& events);

 private:
  void announce_shortages(const StatusReport& report, EventSink& events);

  Mutex mutex_{LockRank::kMonitor};
  WorkRate restore_ FOSTERFS_GUARDED_BY(mutex_);
  WorkRate seed_ FOSTERFS_GUARDED_BY(mutex_);
  WorkRate scrub_ FOSTERFS_GUARDED_BY(mutex_);

  VolumeState state_ = VolumeState::kHealthy;
  bool archive_full_ = false;
  std::optional<Role> short_member_;
  std::optional<uint64_t> scrub_finished_;  // the number of the last; none before the first report
};

}  // namespace fosterfs
