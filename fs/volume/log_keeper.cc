#include "fs/volume/log_keeper.h"

namespace fosterfs {
namespace {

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
      if (!visiting) log_.fail(error);
      throw;
    }
  }

 private:
  wal::Log& log_;
};

}  // namespace

LogKeeper::LogKeeper(const PageContext& context, wal::Membership& membership,
                     wal::CheckpointSlots& slots, archive::Archive& archive,
                     restore::DataMember& data, Restart& restart, EventSink& events)
    : context_(context),
      membership_(membership),
      archive_(archive),
      data_(data),
      restart_(restart),
      events_(events),
      checkpoint_begin_(slots.newest_begin().value()),
      oldest_needed_(slots.oldest_needed().value()),
      slots_(slots) {}

bool LogKeeper::release() { return context_.log.release(needed_tail()); }

bool LogKeeper::archive_some() {
  if (archive_.end() >= context_.log.closed_end() && archive_.end() >= context_.log.records_end()) {
    return false;
  }
  context_.log.flush_all();
  try {
    WatchedLog log(context_.log);
    archive_.archive_from(log, membership_.for_member(Role::kArchive));
  } catch (const Error& error) {
    context_.log.require_writable();
    note_archive_problem(error.what());
    fail(error.code() == ENOSPC || error.code() == EDQUOT ? ENOSPC : EIO,
         "the log cannot be archived: {}", error.what());
  }
  note_archive_problem("");
  context_.table.drop_archived(archive_.end());
  release();
  return true;
}

void LogKeeper::archive_all() {
  const Lsn target = context_.log.records_end();
  while (archive_.end() < target) archive_some();
}

void LogKeeper::note_archive_problem(const std::string& problem) {
  {
    const MutexLock lock(mutex_);
    if (std::exchange(archive_problem_, problem).empty() == problem.empty()) return;
  }
  if (problem.empty()) {
    events_.report(Severity::kInfo, "archiving has resumed");
  } else {
    events_.report(Severity::kError,
                   fmt::format("archiving has stopped, and changes will be refused once the log is "
                               "full: {}",
                               problem));
  }
}

std::string LogKeeper::archive_problem() const {
  const MutexLock lock(mutex_);
  return archive_problem_;
}

void LogKeeper::checkpoint() {
  {
    const MutexLock lock(checkpoint_mutex_);
    wal::Checkpoint checkpoint{.begin = context_.log.close_block()};
    checkpoint.pages = context_.table.snapshot();
    // After the snapshot, which relies on the archive for the pages that it has dropped.
    checkpoint.archived = archive_.end();
    data_.describe_restore(checkpoint);
    checkpoint.hot_pages = context_.pool.hot_pages();
    context_.log.flush_all();
    context_.log.require_writable();
    try {
      slots_.write(checkpoint);
    } catch (const Error& error) {
      context_.log.fail(error);
      throw;
    }
    checkpoint_begin_ = checkpoint.begin.lsn.value();
    oldest_needed_ = slots_.oldest_needed().value();
    ++checkpoints_;
  }
  release();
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
    context_.table.drop_archived(archive_.end());
    if (context_.table.size() >= listed / 2) archive_all();
    return;
  }

  if (release() || log.tail() > tail) return;
  if (archive_.end() <= tail && archive_some()) return;
  if (log.bytes_since(context_.table.oldest_image()) > log.layout().ring_bytes() / 4) clean_all();
  checkpoint();
}

}  // namespace fosterfs
