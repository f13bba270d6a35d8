#pragma once

#include "archive/archive.h"
#include "fs/volume/restart.h"

namespace fosterfs {

// Recycles the ring: the log may be overwritten only where it is archived and neither checkpoint
// needs it (rule D9). Background jobs and requests that lack room call the same methods.
// Thread-safe; callers hold no latch.
class LogKeeper {
 public:
  LogKeeper(const PageContext& context, wal::Membership& membership, wal::CheckpointSlots& slots,
            archive::Archive& archive, restore::DataMember& data, Restart& restart,
            EventSink& events);

  // Where the ring must be kept from.
  Lsn needed_tail() const { return std::min(oldest_needed(), archive_.end()); }
  // The same, for the checkpoints alone.
  Lsn oldest_needed() const { return Lsn(oldest_needed_); }

  // Archives one run of the log as it is now. Returns false if no record was waiting.
  bool archive_some();
  void archive_all();
  void checkpoint();
  // As LogOwner::make_room.
  void make_room(wal::LogOwner::Shortage shortage);

  // Where the next restart would begin to read.
  Lsn checkpoint_begin() const { return Lsn(checkpoint_begin_); }
  uint64_t checkpoints() const { return checkpoints_; }
  // Why the last attempt to archive failed, if it did.
  std::string archive_problem() const;

 private:
  bool release();
  void clean_all();
  void note_archive_problem(const std::string& problem);

  const PageContext& context_;
  wal::Membership& membership_;
  archive::Archive& archive_;
  restore::DataMember& data_;
  Restart& restart_;
  EventSink& events_;
  std::atomic<uint64_t> checkpoint_begin_;
  std::atomic<uint64_t> oldest_needed_;
  std::atomic<uint64_t> checkpoints_ = 0;

  Mutex room_mutex_;
  Mutex checkpoint_mutex_;
  wal::CheckpointSlots& slots_ FOSTERFS_GUARDED_BY(checkpoint_mutex_);
  mutable Mutex mutex_;
  std::string archive_problem_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
