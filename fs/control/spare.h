#pragma once

#include <memory>
#include <optional>
#include <string>

#include "fs/control/member_changes.h"
#include "src/io/async_call.h"

namespace fosterfs {

// The device or image that takes the place of a failed data device. It is examined every few
// seconds, so it may appear after the mount, and is used at most once.
class Spare {
 public:
  Spare(Volume& volume, MemberChanges& members, Duration io_timeout)
      : volume_(volume), members_(members), io_timeout_(io_timeout) {}

  // Starts the job that watches and uses `path`. Call it at most once.
  std::unique_ptr<Job> keep(const std::string& path, const Runtime& runtime);
  // As last examined, or none if no spare is kept. Thread-safe, and does no I/O.
  std::optional<SpareStatus> status() const;

 private:
  Duration step(const Runtime& runtime);
  // None while the examination goes on.
  std::optional<SpareStatus> examine(const VolumeStatus& volume, Duration now);
  void publish(const SpareStatus& found, EventSink& events);

  Volume& volume_;
  MemberChanges& members_;
  const Duration io_timeout_;

  // These belong to the job.
  std::string path_;
  std::optional<AsyncCall> examination_;
  std::shared_ptr<bool> is_data_device_;  // its result
  Duration examined_at_{};
  Duration due_{};
  bool was_needed_ = false;

  mutable Mutex mutex_{LockRank::kSpare};
  std::optional<SpareStatus> status_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
