#pragma once

#include <atomic>

#include "fs/posix/edit.h"
#include "src/io/runtime.h"

namespace fosterfs::posix {

// Frees inodes that have neither links nor lookups, and the pages that truncations hide. What does
// not fit the batch of the request itself stays behind an orphan record, for a background job. A
// branch has none, and leaves that work to its trunk. Thread-safe.
class Reclaimer {
 public:
  Reclaimer(InodeTable& table, const Runtime& runtime);

  // Commits an edit that has taken a name from `inode`, and frees the inode if nothing holds it.
  void commit_unlink(Edit& edit, Inode& inode);
  // For an inode that may have lost its last lookup. Call it with no lock held. What it cannot do
  // at once, it leaves to the job.
  void release(InodeId id);
  // Call it after committing a truncation.
  void wake();
  // Takes the inode's write lock at a moment when it has at most so many truncations. Until then it
  // frees what they hide, and lets go of the lock between batches. Call it with no lock held.
  void lock_with_truncations(InodeId id, uint8_t at_most, std::optional<InodeLock>& lock);

  // Commits one batch of pending work, or returns false if none can be done. Call it with no lock
  // held. It throws no Error.
  bool free_some() { return advance() == Progress::kMade; }

  // Ends the job. No other call may run beside it.
  void stop() { job_.reset(); }

 private:
  enum class Progress : uint8_t { kMade, kNothingToDo, kFailed };
  enum class Removal : uint8_t { kNotDue, kBegun, kFinished };

  Progress advance();
  bool advance_on(KeyView key);
  // These two need the inode's lock.
  Removal advance_unlinked(InodeId id);
  bool advance_truncation(InodeId id);

  Duration step();
  void report(const std::exception& error);

  InodeTable& table_;
  Store& store_;
  EventSink& events_;
  std::atomic<bool> reported_ = false;
  std::unique_ptr<Job> job_;  // last, so that it stops first
};

}  // namespace fosterfs::posix
