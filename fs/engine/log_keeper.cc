#include "fs/engine/log_keeper.h"

#include <absl/cleanup/cleanup.h>

namespace fosterfs {

LogKeeper::LogKeeper(const PageContext& context, wal::CheckpointSlots& slots, ArchiveSink& archive,
                     restore::DataCopy& data, Restart& restart)
    : context_(context),
      archive_(archive),
      data_(data),
      restart_(restart),
      checkpoint_begin_(slots.newest_begin().value()),
      oldest_needed_(slots.oldest_needed().value()),
      slots_(slots) {}

bool LogKeeper::release() { return context_.log.release(needed_tail()); }

bool LogKeeper::archive_some() {
  const auto archive = archive_.get();
  wal::Log& log = context_.log;
  if (!archive) return false;
  if (archive->end() >= std::max(log.closed_end(), log.records_end())) {
    if (archive_.stall()) archive_.archive_run();  // with nothing left to do, it is stalled no more
    return false;
  }
  log.flush_all();
  archive_.archive_run();
  context_.table.drop_archived(archive_.done_with());
  release();
  return true;
}

void LogKeeper::archive_in_background() {
  is_archiving_ = true;
  const absl::Cleanup done = [this] { is_archiving_ = false; };
  archive_some();
}

void LogKeeper::archive_all() {
  const Lsn target = context_.log.records_end();
  while (archive_.done_with() < target) archive_some();
}

void LogKeeper::archive_patiently(FunctionRef<void()> archive) {
  for (;;) {
    try {
      return archive();
    } catch (const Error&) {
      context_.log.require_writable();
      if (!archive_.stall() || !archive_.await_or_give_up()) throw;
    }
  }
}

wal::Checkpoint LogKeeper::describe() const {
  wal::Checkpoint checkpoint{.begin = context_.log.close_block()};
  checkpoint.pages = context_.table.snapshot();
  // After the snapshot, which relies on the archive for the pages that it has dropped.
  checkpoint.archived = archive_.end();
  data_.describe_restore(checkpoint);
  checkpoint.hot_pages = context_.pool.hot_pages();
  return checkpoint;
}

void LogKeeper::note_checkpoint() {
  checkpoint_begin_ = slots_.newest_begin().value();
  oldest_needed_ = slots_.oldest_needed().value();
  ++checkpoints_;
}

void LogKeeper::checkpoint() {
  context_.table.drop_archived(archive_.done_with());
  {
    const MutexLock lock(checkpoint_mutex_);
    const wal::Checkpoint checkpoint = describe();
    context_.log.flush_all();
    context_.log.require_writable();
    try {
      slots_.write(checkpoint);
    } catch (const Error& error) {
      context_.log.fail(error);
      throw;
    }
    note_checkpoint();
  }
  release();
}

void LogKeeper::between_checkpoints(FunctionRef<void()> action) {
  const MutexLock lock(checkpoint_mutex_);
  action();
}

void LogKeeper::move_checkpoints(Device& device, const wal::Layout& layout,
                                 FunctionRef<void()> take_over) {
  const MutexLock lock(checkpoint_mutex_);
  const wal::Checkpoint checkpoint = describe();
  wal::CheckpointSlots slots(device, layout);
  slots.write(checkpoint);
  slots.write(checkpoint);
  take_over();
  slots_.adopt(slots);
  note_checkpoint();
}

void LogKeeper::clean_all() {
  while (context_.table.pending() > 0 && restart_.redo_some()) {
  }
  context_.write_back.clean_all();
}

void LogKeeper::shrink_table() {
  const size_t listed = context_.table.size();
  const MutexLock lock(room_mutex_);
  if (context_.table.size() < listed) return;
  clean_all();
  context_.table.drop_archived(archive_.done_with());
  if (context_.table.size() >= listed / 2) archive_patiently([&] { archive_all(); });
}

void LogKeeper::release_ring() {
  wal::Log& log = context_.log;
  const Lsn tail = log.tail();
  const MutexLock lock(room_mutex_);
  if (release() || log.tail() > tail) return;
  bool archived = false;
  if (archive_.done_with() <= tail) archive_patiently([&] { archived = archive_some(); });
  if (archived) return;
  if (log.bytes_since(context_.table.oldest_image()) > log.layout().ring_bytes() / 4) clean_all();
  checkpoint();
}

}  // namespace fosterfs
