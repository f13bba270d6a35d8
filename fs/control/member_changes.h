#pragma once

#include <functional>

#include "fs/control/protocol.h"
#include "src/base/sync.h"
#include "src/io/runtime.h"

namespace fosterfs {

class MemberTarget;
class Volume;

struct MemberOptions {
  std::string mount_point;
  Duration io_timeout = std::chrono::seconds(30);  // for a new device
  std::function<void()> logs_changed = [] {};
};

// Whether the data device has failed, and a new one could be recorded. One that merely lacks room
// needs no successor.
bool needs_new_data_device(const VolumeStatus& status);

// Turns the paths that an operator names into members of a mounted volume. Every refusal comes
// before the first write. Thread-safe: changes take turns.
class MemberChanges {
 public:
  MemberChanges(Volume& volume, MemberOptions options)
      : volume_(volume), options_(std::move(options)) {}

  // kFail, kReplace, kCancelReplace or kGrow.
  void carry_out(const ControlRequest& request);

  // Makes `path` the data device if that has failed. Returns whether it did.
  bool replace_failed_data(const std::string& path);

 private:
  void require_free_place(const std::string& path, Role role) const;
  // Makes sure that the target is blank, or may be overwritten, and creates a missing image.
  void prepare(MemberTarget& target, const ControlRequest& request, uint64_t bytes) const;
  void replace_data(const ControlRequest& request) FOSTERFS_REQUIRES(mutex_);
  void replace_log(const ControlRequest& request) FOSTERFS_REQUIRES(mutex_);
  void replace_archive(const ControlRequest& request) FOSTERFS_REQUIRES(mutex_);

  Volume& volume_;
  const MemberOptions options_;
  Mutex mutex_{LockRank::kMemberChanges};
};

}  // namespace fosterfs
