#pragma once

#include "fs/engine/archive_sink.h"
#include "fs/engine/restart.h"

namespace fosterfs {

// Recycles the ring: the log may be overwritten only where it is archived and neither checkpoint
// needs it (rule D9). Background jobs and requests that lack room call the same methods.
// Thread-safe; callers hold no latch.
class LogKeeper {
 public:
  LogKeeper(const PageContext& context, wal::CheckpointSlots& slots, ArchiveSink& archive,
            restore::DataCopy& data, Restart& restart);

  // Where the ring must be kept from.
  Lsn needed_tail() const { return std::min(oldest_needed(), archive_.done_with()); }
  // The same, for the checkpoints alone.
  Lsn oldest_needed() const { return Lsn(oldest_needed_); }

  // Archives one run of the log as it is now. Returns false if no record was waiting, or there
  // is no archive.
  bool archive_some();
  void archive_all();
  // archive_some() for the job. While that writes, requests gain by leaving it time.
  void archive_in_background();
  bool is_archiving() const { return is_archiving_; }
  void checkpoint();
  // Writes and flushes all pages that are pending or dirty now.
  void clean_all();
  // Runs `action` while the ring is kept from the open block on.
  void between_checkpoints(FunctionRef<void()> action);
  // Gives `device` checkpoints that need none of the ring, and has `take_over` make it the log.
  void move_checkpoints(Device& device, const wal::Layout& layout, FunctionRef<void()> take_over);
  // The admission step's remedies. Each does one round of work, or throws if it cannot.
  void release_ring();
  void shrink_table();

  // Where the next restart would begin to read.
  Lsn checkpoint_begin() const { return Lsn(checkpoint_begin_); }
  uint64_t checkpoints() const { return checkpoints_; }

 private:
  bool release();
  wal::Checkpoint describe() const;
  void note_checkpoint() FOSTERFS_REQUIRES(checkpoint_mutex_);
  void archive_patiently(FunctionRef<void()> archive);

  const PageContext& context_;
  ArchiveSink& archive_;
  restore::DataCopy& data_;
  Restart& restart_;
  std::atomic<uint64_t> checkpoint_begin_;
  std::atomic<uint64_t> oldest_needed_;
  std::atomic<uint64_t> checkpoints_ = 0;
  std::atomic<bool> is_archiving_ = false;

  Mutex room_mutex_{LockRank::kLogRoom};
  Mutex checkpoint_mutex_{LockRank::kCheckpoint};
  wal::CheckpointSlots& slots_ FOSTERFS_GUARDED_BY(checkpoint_mutex_);
};

}  // namespace fosterfs
