#pragma once

#include <atomic>
#include <optional>

#include "fs/scrub/progress.h"
#include "src/base/sync.h"
#include "src/io/retry.h"
#include "src/io/runtime.h"

namespace fosterfs {

class FileSystem;
class Volume;

// The online scrub: a job named "scrub" that verifies the superblocks, both trees, all data pages
// and the archive, and repairs the data device. What it cannot repair goes on the file system's
// list of damaged files. It waits while a restore runs or something is short. An error that may
// pass is never counted as a lost page: if it lasts, the scrub pauses. Thread-safe; no call waits
// for a step.
class Scrubber {
 public:
  // Goes on with a scrub that an unmount or a crash cut short, unless the volume is read-only.
  Scrubber(Volume& volume, FileSystem& files, const Runtime& runtime);

  // Starts a scrub, or resumes the one that is under way. `rate` is in bytes a second, and zero
  // lifts the limit. These four throw EROFS, and the last three ESRCH if no scrub is under way.
  void start(std::optional<uint64_t> rate = std::nullopt);
  void resume(std::optional<uint64_t> rate = std::nullopt);
  void pause();
  void cancel();

  ScrubStatus status() const;

  // Ends the job and stores its place. Call it before FileSystem::close. Only status() may follow.
  // Without it, the next mount repeats the last few seconds of work.
  void close();

 private:
  void command(bool may_begin, ScrubState wanted, std::optional<uint64_t> rate);
  Duration step();
  Duration advance(scrub::Progress progress);
  Duration wait_or_pause(const Error& error);
  void merge(scrub::Progress progress, bool finished);
  void save();
  void write_repairs();
  scrub::Progress snapshot() const;
  uint64_t seconds_now() const;

  Volume& volume_;
  FileSystem& files_;
  const Runtime runtime_;
  // These three belong to the job.
  Duration saved_at_;
  Backoff failed_steps_;
  uint64_t number_ = 0;  // of the scrub whose steps those were
  std::atomic<uint64_t> repairs_written_ = 0;

  // Locked in this order.
  Mutex save_mutex_{LockRank::kScrubSave};
  Bytes saved_ FOSTERFS_GUARDED_BY(save_mutex_);
  mutable Mutex mutex_{LockRank::kScrub};
  scrub::Progress progress_ FOSTERFS_GUARDED_BY(mutex_);

  std::unique_ptr<Job> job_;  // last, so that it stops first
};

}  // namespace fosterfs
