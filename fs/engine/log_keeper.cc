#include "fs/engine/log_keeper.h"

#include <thread>

namespace fosterfs {
namespace {

constexpr Duration kRetryInterval = std::chrono::milliseconds(100);

// The log, with its read errors taken as its failure and not the archive's.
class WatchedLog final : public wal::BlockSource {
 public:
  explicit WatchedLog(wal::Log& log) : log_(log) {}

  void scan(Lsn from, FunctionRef<bool(const wal::Block&)> visit) override {
    bool visiting = false;
    try {
      log_.scan(from, [&](const wal::Block& block) {
        visiting = true;
        const bool more = visit(block);
        visiting = false;
        return more;
      });
    } catch (const Error& error) {
      has_thrown_ = !visiting;
      if (has_thrown_) log_.fail(error);
      throw;
    }
  }

  bool has_thrown() const { return has_thrown_; }

 private:
  wal::Log& log_;
  bool has_thrown_ = false;
};

}  // namespace

LogKeeper::LogKeeper(const PageContext& context, wal::Membership& membership,
                     wal::CheckpointSlots& slots, ArchiveMember& archive, DataMember& data,
                     Restart& restart, Duration archive_patience)
    : context_(context),
      membership_(membership),
      archive_(archive),
      data_(data),
      restart_(restart),
      archive_patience_(archive_patience),
      checkpoint_begin_(slots.newest_begin().value()),
      oldest_needed_(slots.oldest_needed().value()),
      slots_(slots) {}

bool LogKeeper::release() { return context_.log.release(needed_tail()); }

bool LogKeeper::archive_some() {
  const auto archive = archive_.get();
  wal::Log& log = context_.log;
  if (!archive || archive->end() >= std::max(log.closed_end(), log.records_end())) return false;
  log.flush_all();
  WatchedLog watched(log);
  try {
    archive_.change([&](archive::Archive& current) {
      current.archive_from(watched, membership_.for_member(Role::kArchive));
    });
  } catch (const Error& error) {
    log.require_writable();
    if (watched.has_thrown()) throw;  // a shortage, for which the archive is not to blame
    if (archive != archive_.get()) return true;
    archive_.note_failure(error);
    fail(error.code() == ENOSPC || error.code() == EDQUOT ? ENOSPC : EIO,
         "the log cannot be archived: {}", error.what());
  }
  archive_.note_progress();
  context_.table.drop_archived(archive_.done_with());
  release();
  return true;
}

void LogKeeper::archive_all() {
  const Lsn target = context_.log.records_end();
  while (archive_.done_with() < target) archive_some();
}

// One failure may pass, so there are a few attempts before either a request or the archive suffers.
void LogKeeper::archive_or_give_up(FunctionRef<void()> archive) {
  Duration waited{};
  for (unsigned attempt = 1;; ++attempt) {
    try {
      return archive();
    } catch (const Error&) {
      context_.log.require_writable();
      if (attempt < ArchiveMember::kFailuresOfTheDead) continue;
      if (!archive_.seems_dead() || data_.status().state != MemberState::kCurrent) throw;
    }
    if (waited >= archive_patience_) return archive_.give_up(archive_.problem());
    std::this_thread::sleep_for(kRetryInterval);
    waited += kRetryInterval;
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

void LogKeeper::make_room(wal::LogOwner::Shortage shortage) {
  wal::Log& log = context_.log;
  const Lsn tail = log.tail();
  const size_t listed = context_.table.size();
  const MutexLock lock(room_mutex_);
  if (shortage == wal::LogOwner::Shortage::kPageTable) {
    if (context_.table.size() < listed) return;
    clean_all();
    context_.table.drop_archived(archive_.done_with());
    if (context_.table.size() >= listed / 2) archive_or_give_up([&] { archive_all(); });
    return;
  }

  if (release() || log.tail() > tail) return;
  bool archived = false;
  if (archive_.done_with() <= tail) archive_or_give_up([&] { archived = archive_some(); });
  if (archived) return;
  if (log.bytes_since(context_.table.oldest_image()) > log.layout().ring_bytes() / 4) clean_all();
  checkpoint();
}

}  // namespace fosterfs
