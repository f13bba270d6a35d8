#pragma once

#include "fs/engine/restart.h"
#include "fs/members/data_member.h"

namespace fosterfs {

// Recycles the ring: the log may be overwritten only where it is archived and neither checkpoint
// needs it (rule D9). Background jobs and requests that lack room call the same methods.
// Thread-safe; callers hold no latch.
class LogKeeper {
 public:
  LogKeeper(const PageContext& context, wal::Membership& membership, wal::CheckpointSlots& slots,
            ArchiveMember& archive, DataMember& data, Restart& restart, Duration archive_patience);

  // Where the ring must be kept from.
  Lsn needed_tail() const { return std::min(oldest_needed(), archive_.done_with()); }
  // The same, for the checkpoints alone.
  Lsn oldest_needed() const { return Lsn(oldest_needed_); }

  // Archives one run of the log as it is now. Returns false if no record was waiting, or there
  // is no archive.
  bool archive_some();
  void archive_all();
  void checkpoint();
  // Writes and flushes all pages that are pending or dirty now.
  void clean_all();
  // Runs `action` while the ring is kept from the open block on.
  void between_checkpoints(FunctionRef<void()> action);
  // Gives `device` checkpoints that need none of the ring, and has `take_over` make it the log.
  void move_checkpoints(Device& device, const wal::Layout& layout, FunctionRef<void()> take_over);
  // As LogOwner::make_room. It gives up an archive that is dead.
  void make_room(wal::LogOwner::Shortage shortage);

  // Where the next restart would begin to read.
  Lsn checkpoint_begin() const { return Lsn(checkpoint_begin_); }
  uint64_t checkpoints() const { return checkpoints_; }

 private:
  bool release();
  wal::Checkpoint describe() const;
  void note_checkpoint() FOSTERFS_REQUIRES(checkpoint_mutex_);
  void archive_or_give_up(FunctionRef<void()> archive);

  const PageContext& context_;
  wal::Membership& membership_;
  ArchiveMember& archive_;
  DataMember& data_;
  Restart& restart_;
  const Duration archive_patience_;
  std::atomic<uint64_t> checkpoint_begin_;
  std::atomic<uint64_t> oldest_needed_;
  std::atomic<uint64_t> checkpoints_ = 0;

  Mutex room_mutex_;
  Mutex checkpoint_mutex_;
  wal::CheckpointSlots& slots_ FOSTERFS_GUARDED_BY(checkpoint_mutex_);
};

}  // namespace fosterfs
