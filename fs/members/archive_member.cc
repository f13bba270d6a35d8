#include "fs/members/archive_member.h"

#include <utility>

#include "archive/backup/backup.h"
#include "archive/format/identity.h"
#include "fs/members/record.h"

namespace fosterfs {
namespace {

using archive::Access;

// With this much room, ENOSPC comes from a disk that has gone from under its file system.
constexpr uint64_t kAmpleBytes = 256 * kMiB;

ArchiveMember::Pointer open_archive(const std::shared_ptr<FileStore>& store, Access access,
                                    const archive::Tuning& tuning, Lsn until = Lsn::max()) {
  // The deleter keeps the store alive for as long as the archive is.
  return {new archive::Archive(*store, access, tuning, until),
          [kept = store](const archive::Archive* archive) mutable {
            delete archive;
            kept.reset();
          }};
}

void require_identity(FileStore& store, const Superblock& volume) {
  const Superblock found = archive::read_identity(store);
  if (found.volume != volume.volume) {
    fail(EMEDIUMTYPE, "{} is foreign: it is the archive of volume {}, not of {}", store.path(),
         found.volume.to_string(), volume.volume.to_string());
  }
  const uint64_t current = volume.member(Role::kArchive).generation;
  if (found.generation != current) {
    fail(ESTALE, "{} is stale: it has generation {}, and the volume's archive has {}", store.path(),
         found.generation, current);
  }
}

// Whether the newest run was made from memory when this log failed, and the log has come back with
// all that was acknowledged. Then the log is the better source: a rescue copies pages unchecked.
bool ends_in_needless_rescue(const archive::Archive& archive, uint64_t epoch, wal::Log& log) {
  try {
    const Superblock described = archive.volume();
    if (!described.rescued_through || described.epoch != epoch ||
        described.rescued_through > log.closed_end()) {
      return false;
    }
    log.scan(archive.runs().back().begin, [](const wal::Block&) { return true; });
    return true;
  } catch (const Error&) {
    return false;
  }
}

// Whether a move can go on from what `target` holds. It reads all of that.
bool is_sound_copy(const archive::Archive& source, FileStore& target,
                   const archive::Tuning& tuning) try {
  archive::Backup backup(source, target, tuning);
  archive::Verification progress;
  while (backup.destination().verify_step(progress)) {
  }
  return progress.damage.empty();
} catch (const Error&) {
  return false;
}

enum class Round : uint8_t { kFirst, kLater };

// Returns where the copy ends, or none if the fault lies with `source`.
Lsn copy(FileStore& source, FileStore& target, Round round, const archive::Tuning& tuning) {
  std::optional<archive::Archive> reader;
  try {
    reader.emplace(source, Access::kReadOnly, tuning);
    if (round == Round::kFirst && !is_sound_copy(*reader, target, tuning)) {
      archive::format_store(target, archive::read_identity(source));
    }
    for (archive::Backup backup(*reader, target, tuning); backup.step();) {
    }
    return reader->end();
  } catch (const Error&) {
    if ((!reader || !reader->has_damage()) && archive::store_answers(source)) throw;
    return {};
  }
}

bool has_identity(FileStore& store, const Superblock& volume) {
  try {
    require_identity(store, volume);
    return true;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

ArchiveMember::ArchiveMember(wal::Membership& membership, wal::Log& log, EventSink& events,
                             const archive::Tuning& tuning)
    : membership_(membership), log_(log), events_(events), tuning_(tuning) {}

void ArchiveMember::open(std::shared_ptr<FileStore> store, Access access, Lsn archived, Lsn until) {
  const Superblock volume = membership_.current();
  const Member& member = volume.member(Role::kArchive);
  // A crash may have come just as it was being emptied.
  if (store && member.state == MemberState::kRestoring && has_identity(*store, volume)) {
    return detach(std::move(store), member.path + " is not yet complete");
  }
  if (!store || member.state != MemberState::kCurrent) {
    const bool is_news = member.state != MemberState::kFailed;
    const std::string why = member.path + (is_news ? " is missing" : " failed earlier");
    events_.report(Severity::kWarning, why + "; the data device holds the only copy");
    return detach(nullptr, why);
  }

  require_identity(*store, volume);
  Pointer archive = open_archive(store, access, tuning_, until);
  Lsn end = archive->end();
  if (end >= log_.closed_end() && end > archived &&
      ends_in_needless_rescue(*archive, volume.epoch, log_)) {
    end = archive->runs().back().begin;
    rescue_is_needless_ = true;
    if (access == Access::kReadOnly) archive = open_archive(store, access, tuning_, end);
  }
  if (end > log_.closed_end()) {
    fail(ESTALE, "{} is stale: it ends at LSN {}, and the archive {} goes on to {}",
         membership_.device().path(), log_.closed_end(), store->path(), end);
  }
  if (end < archived) {
    fail(ESTALE, "{} is stale or has lost runs: it ends at LSN {}, but had reached {}",
         store->path(), end, archived);
  }
  const MutexLock lock(mutex_);
  store_ = std::move(store);
  archive_ = std::move(archive);
}

// NOLINTNEXTLINE(readability-make-member-function-const): it changes the archive.
void ArchiveMember::recover() {
  const Pointer archive = get();
  if (!archive) return;
  archive->recover();
  if (rescue_is_needless_) archive->drop_last_run();
}

void ArchiveMember::describe(Superblock& volume) const {
  const MutexLock lock(mutex_);
  Member& member = volume.member(Role::kArchive);
  if (store_) {
    member.path = store_->path();
  } else if (member.state != MemberState::kFailed) {
    mark_failed(volume, Role::kArchive);
  }
}

ArchiveMember::Pointer ArchiveMember::get() const {
  const MutexLock lock(mutex_);
  return archive_;
}

ArchiveMember::Pointer ArchiveMember::require() const {
  const MutexLock lock(mutex_);
  if (!archive_) fail(ErrorKind::kMemberDead, EIO, "the volume has no archive: {}", absence_);
  return archive_;
}

void ArchiveMember::change(FunctionRef<void(archive::Archive&)> action) {
  const MutexLock writing(write_mutex_);
  action(*require());
}

void ArchiveMember::note_progress() {
  {
    const MutexLock lock(mutex_);
    failures_ = 0;
    if (!std::exchange(stall_, std::nullopt)) return;
  }
  events_.report(Severity::kInfo, "archiving has resumed");
}

void ArchiveMember::note_failure(const Error& error) {
  {
    const MutexLock lock(mutex_);
    ++failures_;
    if (!archive_ || std::exchange(stall_, error)) return;
  }
  events_.report(Severity::kError, fmt::format("archiving has stopped: {}", error.what()));
}

bool ArchiveMember::stalled() const {
  const MutexLock lock(mutex_);
  return stall_.has_value();
}

bool ArchiveMember::seems_dead() const {
  std::shared_ptr<FileStore> store;
  {
    const MutexLock lock(mutex_);
    if (!stall_ || failures_ < kFailuresOfTheDead || stall_->code() == EDQUOT) return false;
    if (stall_->code() != ENOSPC) return true;
    store = store_;
  }
  try {
    const uint64_t available = store->available();
    return available >= kAmpleBytes && available != UINT64_MAX;  // that stands for unknown
  } catch (const Error&) {
    return true;
  }
}

MemberState ArchiveMember::state() const {
  const MemberState recorded = membership_.current().member(Role::kArchive).state;
  const MutexLock lock(mutex_);
  return store_ ? recorded : MemberState::kFailed;
}

std::string ArchiveMember::problem() const {
  Pointer archive;
  {
    const MutexLock lock(mutex_);
    if (stall_) return stall_->what();
    if (!absence_.empty()) return absence_;
    archive = archive_;
  }
  const std::vector<std::string> problems = archive->problems();
  return problems.empty() ? "" : problems.front();
}

void ArchiveMember::detach(std::shared_ptr<FileStore> store, const std::string& why) {
  Pointer ending;  // after the lock is released, as that does I/O
  const MutexLock lock(mutex_);
  ending.swap(archive_);
  store_.swap(store);
  absence_ = why;
  stall_.reset();
  failures_ = 0;
}

void ArchiveMember::give_up(const std::string& reason) {
  const MutexLock changing(change_mutex_);
  if (state() == MemberState::kFailed) return;
  record_members(membership_, log_, [](Superblock& volume) {
    require_current(volume, Role::kData);
    mark_failed(volume, Role::kArchive);
  });
  fresh_is_wanted_ = false;
  detach(nullptr, reason);
  events_.report(Severity::kError,
                 fmt::format("the archive is out of service: {}; the data device holds the only "
                             "copy until it is replaced",
                             reason));
}

bool ArchiveMember::move_to(std::shared_ptr<FileStore> store) {
  log_.require_writable();
  const Pointer old = get();
  if (!old || state() != MemberState::kCurrent || seems_dead() || old->has_damage()) return false;
  const auto source = [&] {
    const MutexLock lock(mutex_);
    return store_;
  }();
  // Each round copies what came during the one before, so the last keeps the log waiting least.
  if (!source || !copy(*source, *store, Round::kFirst, tuning_) ||
      !copy(*source, *store, Round::kLater, tuning_)) {
    return false;
  }
  const MutexLock writing(write_mutex_);
  const MutexLock changing(change_mutex_);
  // The loss of the newest runs shows only as an early end.
  if (get() != old || copy(*source, *store, Round::kLater, tuning_) < old->end()) return false;
  archive::note_move(*source, *store);

  Member member{Role::kArchive, MemberState::kCurrent, 0, store->path()};
  record_members(membership_, log_,
                 [&](Superblock& volume) { member.generation = ++volume.last_generation; });
  Superblock described = membership_.current();
  described.member(Role::kArchive) = member;
  archive::write_identity(*store, wal::superblock_for(described, Role::kArchive));
  Pointer moved = open_archive(store, Access::kReadWrite, tuning_);
  if (moved->end() < old->end()) fail(EIO, "{} has lost runs that were just copied", member.path);
  record_members(membership_, log_,
                 [&](Superblock& volume) { volume.member(Role::kArchive) = member; });
  {
    const MutexLock lock(mutex_);
    archive_ = std::move(moved);
    store_ = std::move(store);
  }
  note_progress();
  events_.report(Severity::kInfo, fmt::format("the archive has moved to {}", member.path));
  return true;
}

void ArchiveMember::replace(std::shared_ptr<FileStore> store) {
  const MutexLock changing(change_mutex_);
  Member member{Role::kArchive, MemberState::kRestoring, 0, store->path()};
  record_members(membership_, log_, [&](Superblock& volume) {
    require_current(volume, Role::kData);
    member.generation = ++volume.last_generation;
  });
  Superblock described = membership_.current();
  described.member(Role::kArchive) = member;
  archive::format_store(*store, wal::superblock_for(described, Role::kArchive));
  record_members(membership_, log_, [&](Superblock& volume) {
    require_current(volume, Role::kData);
    volume.member(Role::kArchive) = member;
  });
  fresh_is_wanted_ = false;
  detach(std::move(store), member.path + " is not yet complete");
  events_.report(Severity::kInfo, fmt::format("filling the archive {}", member.path));
}

ArchiveMember::Pointer ArchiveMember::begin_afresh() {
  const MutexLock changing(change_mutex_);
  if (state() != MemberState::kRestoring) return nullptr;
  const auto store = [&] {
    const MutexLock lock(mutex_);
    return store_;
  }();
  detach(store, store->path() + " is not yet complete");
  if (!fresh_.expired()) return nullptr;
  archive::format_store(*store, membership_.for_member(Role::kArchive));
  Pointer fresh = open_archive(store, Access::kReadWrite, tuning_);
  fresh_ = fresh;
  fresh_is_wanted_ = true;
  return fresh;
}

void ArchiveMember::attach(const Pointer& fresh) {
  const MutexLock changing(change_mutex_);
  const MutexLock lock(mutex_);
  if (fresh_is_wanted_) archive_ = fresh;
}

void ArchiveMember::seeded(const Pointer& fresh) {
  const MutexLock changing(change_mutex_);
  if (get() != fresh) return;
  record_members(membership_, log_, [](Superblock& volume) {
    volume.member(Role::kArchive).state = MemberState::kCurrent;
  });
  fresh_.reset();
  const MutexLock lock(mutex_);
  absence_.clear();
}

Lsn note_archived(FileStore* store, const Superblock& volume, Lsn from, wal::PageTable& table) try {
  if (store == nullptr || volume.member(Role::kArchive).state != MemberState::kCurrent) return from;
  require_identity(*store, volume);
  const archive::Archive archive(*store, Access::kReadOnly);
  if (archive.end() <= from || archive.ends_in_rescue()) return from;
  // A tombstone takes effect only on the records that the table has seen.
  std::vector<Record> tombstones;
  archive.visit_since(from, [&](const Record& record) {
    if (record.is_tombstone()) return tombstones.push_back(record);
    table.note({&record, 1}, wal::Stage::kPending);
  });
  table.note(tombstones, wal::Stage::kPending);
  return archive.end();
} catch (const Error&) {
  return from;  // The damage in the log is the one to report.
}

}  // namespace fosterfs
