#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "src/base/sync.h"
#include "tools/members/mounted_mark.h"

namespace fosterfs {

// A daemon's MountedMark on each of its logs. Opening or closing a log can hang with its host, so
// other threads do that, and are awaited only briefly. Thread-safe.
class LogMarks {
 public:
  ~LogMarks() { clear(); }

  // Marks these logs, and no others.
  void set(const std::vector<std::string>& paths, dev_t mount_device);
  void clear() { set({}, 0); }

 private:
  using Mark = std::shared_ptr<std::optional<MountedMark>>;

  Mutex mutex_{LockRank::kLogMarks};
  std::vector<Mark> marks_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
