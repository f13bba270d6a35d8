#include "fs/members/archive_member.h"

#include <archive/format/lacks_pages.h>

#include <utility>

#include "archive/format/identity.h"
#include "fs/members/archive_move.h"
#include "fs/members/record.h"
#include "fs/members/watched_log.h"

namespace fosterfs {
namespace {

using archive::Access;
using archive::kLacksPages;

ArchiveMember::Pointer open_archive(const std::shared_ptr<FileStore>& store, Access access,
                                    const archive::Tuning& tuning, Lsn until = Lsn::max()) {
  if (access == Access::kReadWrite) store->keep_reserve();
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
    const Superblock described = archive.latest_volume();
    if (!described.rescued_through || described.epoch != epoch ||
        described.rescued_through > log.closed_end()) {
      return false;
    }
    log.scan(archive.runs().back().begin, [](const wal::Block&) { return true; });
    return true;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return false;
  }
}

bool has_identity(FileStore& store, const Superblock& volume) {
  try {
    require_identity(store, volume);
    return true;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return false;
  }
}

}  // namespace

ArchiveMember::ArchiveMember(wal::Membership& membership, wal::Log& log, Arbiter& arbiter,
                             const Runtime& runtime, const archive::Tuning& tuning,
                             Duration patience)
    : membership_(membership),
      log_(log),
      arbiter_(arbiter),
      clock_(runtime.clock),
      events_(runtime.events),
      tuning_(tuning),
      patience_(patience),
      trouble_{.backoff = Backoff(clock_)} {
  arbiter.watch_archive([this] { return finding(); });
}

void ArchiveMember::open(std::shared_ptr<FileStore> store, Access access, Lsn archived, Lsn until) {
  const Superblock volume = membership_.current();
  const Member& member = volume.member(Role::kArchive);
  // A crash may have come just as it was being emptied.
  if (store && member.state == MemberState::kRestoring && has_identity(*store, volume)) {
    return enter(Filling{std::move(store)});
  }
  if (!store || member.state != MemberState::kCurrent) {
    const bool is_news = member.state != MemberState::kFailed;
    const std::string why = member.path + (is_news ? " is missing" : " failed earlier");
    events_.report(Severity::kWarning, why + "; the data device holds the only copy");
    return enter(Absent{why});
  }

  require_identity(*store, volume);
  Pointer archive = open_archive(store, access, tuning_, until);
  lacks_pages_ = archive::lacks_pages(*store);
  Lsn end = archive->end();
  if (end >= log_.closed_end() && end > archived &&
      ends_in_needless_rescue(*archive, volume.epoch, log_)) {
    end = archive->runs().back().begin;
    rescue_is_needless_ = true;
    if (access == Access::kReadOnly) archive = open_archive(store, access, tuning_, end);
  }
  if (end > log_.closed_end()) {
    fail(ESTALE, "{} is stale: it ends at LSN {}, and the archive {} goes on to {}",
         membership_.mirror().path(), log_.closed_end(), store->path(), end);
  }
  if (end < archived) {
    fail(ESTALE, "{} is stale or has lost runs: it ends at LSN {}, but had reached {}",
         store->path(), end, archived);
  }
  enter(InService{std::move(store), std::move(archive)});
}

// NOLINTNEXTLINE(readability-make-member-function-const): it changes the archive.
void ArchiveMember::recover() {
  const Pointer archive = get();
  if (!archive) return;
  archive->recover();
  if (rescue_is_needless_) archive->drop_last_run();
}

void ArchiveMember::describe(Superblock& volume) const {
  const State now = snapshot();
  Member& member = volume.member(Role::kArchive);
  if (const auto* in_service = std::get_if<InService>(&now)) {
    member.path = in_service->store->path();
  } else if (const auto* filling = std::get_if<Filling>(&now)) {
    member.path = filling->store->path();
  } else if (member.state != MemberState::kFailed) {
    mark_failed(volume, Role::kArchive);
  }
}

ArchiveMember::State ArchiveMember::snapshot() const {
  const MutexLock lock(mutex_);
  return state_;
}

// `next` takes the old state, which ends after the lock is released, as that does I/O.
void ArchiveMember::enter(State next) {
  const MutexLock lock(mutex_);
  state_.swap(next);
  trouble_ = {.backoff = Backoff(clock_)};
}

ArchiveMember::Pointer ArchiveMember::get() const {
  const MutexLock lock(mutex_);
  if (const auto* in_service = std::get_if<InService>(&state_)) return in_service->archive;
  const auto* filling = std::get_if<Filling>(&state_);
  return filling != nullptr ? filling->archive : nullptr;
}

ArchiveMember::Pointer ArchiveMember::require() const {
  if (Pointer archive = get()) return archive;
  fail(ErrorKind::kMemberDead, EIO, "the volume has no archive: {}", problem());
}

ArchiveMember::Pointer ArchiveMember::former() const {
  const MutexLock lock(mutex_);
  const auto* filling = std::get_if<Filling>(&state_);
  return filling != nullptr ? filling->former : nullptr;
}

MemberState ArchiveMember::state() const {
  const MutexLock lock(mutex_);
  if (std::holds_alternative<InService>(state_)) return MemberState::kCurrent;
  return std::holds_alternative<Filling>(state_) ? MemberState::kRestoring : MemberState::kFailed;
}

Arbiter::Finding<ArchiveHealth> ArchiveMember::finding() const {
  Pointer archive;
  std::optional<Error> stall;
  {
    const MutexLock lock(mutex_);
    if (const auto* absent = std::get_if<Absent>(&state_)) {
      return {ArchiveHealth::kAbsent, absent->why};
    }
    stall = trouble_.silence ? trouble_.silence : trouble_.stall;
    if (const auto* filling = std::get_if<Filling>(&state_)) {
      return {ArchiveHealth::kPartial,
              stall ? stall->what() : filling->store->path() + " is not yet complete"};
    }
    if (trouble_.silence) return {ArchiveHealth::kSilent, trouble_.silence->what()};
    archive = std::get<InService>(state_).archive;
  }
  const std::vector<std::string> problems = archive->problems();
  if (!problems.empty() && archive->has_damage()) {
    return {ArchiveHealth::kHasDamage, stall ? stall->what() : problems.front()};
  }
  if (lacks_pages_) {
    return {ArchiveHealth::kHasDamage,
            "it lacks pages that no member could give; a scrub names their files"};
  }
  if (!stall) return {ArchiveHealth::kSound, problems.empty() ? "" : problems.front()};
  return {stall->is_shortage() ? ArchiveHealth::kBehind : ArchiveHealth::kUnwritable,
          stall->what()};
}

void ArchiveMember::probe() {
  const Pointer archive = get();
  if (!archive) return;
  std::optional<Error> silence;
  try {
    with_retries(clock_, [&] { archive->probe(); });
  } catch (const Error& error) {
    if (error.is_shortage()) return;  // which says nothing of the archive
    silence = error;
  }
  if (archive != get()) return;
  {
    const MutexLock lock(mutex_);
    if (std::exchange(trouble_.silence, silence).has_value() == silence.has_value()) return;
  }
  if (silence) {
    events_.report(Severity::kError,
                   fmt::format("the archive does not answer: {}", silence->what()));
  } else {
    events_.report(Severity::kInfo, "the archive answers again");
  }
}

void ArchiveMember::with_writer(FunctionRef<void(archive::Archive&)> action) {
  const MutexLock writing(write_mutex_);
  action(*require());
}

void ArchiveMember::archive_run() {
  const MutexLock writing(write_mutex_);
  const Pointer archive = get();
  if (!archive) return;
  WatchedLog log(log_);
  try {
    archive->archive_from(log, membership_.for_member(Role::kArchive));
  } catch (const Error& error) {
    log_.require_writable();
    if (log.has_thrown()) throw;  // a shortage, for which the archive is not to blame
    if (archive != get()) return;
    note_failure(error);
    const std::optional<Error> cause = stall();
    const bool is_shortage = cause && cause->is_shortage();
    fail(is_shortage ? ErrorKind::kShortage : ErrorKind::kPassing, is_shortage ? error.code() : EIO,
         "the log cannot be archived: {}", error.what());
  }
  note_progress();
}

void ArchiveMember::note_progress() {
  {
    const MutexLock lock(mutex_);
    trouble_.backoff.note_success();
    if (!std::exchange(trouble_.stall, std::nullopt)) return;
  }
  events_.report(Severity::kInfo, "archiving has resumed");
}

void ArchiveMember::note_failure(const Error& error) {
  // ENOSPC also comes from a disk that has gone from under its file system.
  if (error.is_shortage()) probe();
  {
    const MutexLock lock(mutex_);
    const Error cause = trouble_.silence.value_or(error);
    trouble_.backoff.note_failure(cause.kind());
    if (std::exchange(trouble_.stall, cause)) return;
  }
  events_.report(Severity::kError, fmt::format("archiving has stopped: {}", error.what()));
}

uint64_t ArchiveMember::reserve() const {
  const MutexLock lock(mutex_);
  const auto* in_service = std::get_if<InService>(&state_);
  return in_service != nullptr ? in_service->store->reserve() : 0;
}

std::optional<Error> ArchiveMember::stall() const {
  const MutexLock lock(mutex_);
  return trouble_.stall;
}

bool ArchiveMember::is_retry_due() const {
  const MutexLock lock(mutex_);
  return trouble_.backoff.is_due();
}

bool ArchiveMember::await_or_give_up() {
  const Trouble trouble = [&] {
    const MutexLock lock(mutex_);
    return trouble_;
  }();
  if (!trouble.stall) return true;
  const bool is_shortage = trouble.stall->is_shortage();
  if (is_lack_of_space(*trouble.stall)) return false;  // waiting frees none
  if (trouble.backoff.failing_for() < patience_ ||
      (!is_shortage && !trouble.backoff.is_lasting())) {
    clock_.sleep_for(trouble.backoff.wait());
    return true;
  }
  const MemberEvent event = is_shortage ? MemberEvent::kShortage : MemberEvent::kArchiveLost;
  if (arbiter_.ask(event) != Action::kGiveUp) return false;
  give_up(trouble.stall->what());
  return true;
}

void ArchiveMember::give_up(const std::string& reason) {
  const MutexLock changing(change_mutex_);
  if (state() == MemberState::kFailed) return;
  arbiter_.record(MemberEvent::kArchiveLost, Action::kGiveUp,
                  [](Superblock& volume) { mark_failed(volume, Role::kArchive); });
  enter(Absent{reason});
  events_.report(Severity::kError,
                 fmt::format("the archive is out of service: {}; the data device holds the only "
                             "copy until it is replaced",
                             reason));
}

std::shared_ptr<FileStore> ArchiveMember::present_store() const {
  const State state = snapshot();
  if (const auto* in_service = std::get_if<InService>(&state)) return in_service->store;
  const auto* filling = std::get_if<Filling>(&state);
  return filling != nullptr ? filling->store : nullptr;
}

void ArchiveMember::set_lacks_pages(bool lacks) {
  const MutexLock changing(change_mutex_);
  const std::shared_ptr<FileStore> store = present_store();
  if (!store) return;
  const bool is_noted = archive::lacks_pages(*store);
  if (lacks && !is_noted) store->create()->publish(kLacksPages);
  // If a crash brings it back, that costs a walk.
  if (!lacks && is_noted) store->remove(kLacksPages);
  lacks_pages_ = lacks;
}

void ArchiveMember::add_features(Features features) {
  const MutexLock changing(change_mutex_);
  const std::shared_ptr<FileStore> store = present_store();
  if (!store) return;
  Superblock identity = archive::read_identity(*store);
  if (identity.features.contains(features)) return;
  identity.features = identity.features | features;
  archive::write_identity(*store, identity);
}

bool ArchiveMember::move_to(std::shared_ptr<FileStore> store) {
  log_.require_writable();
  probe();
  const State now = snapshot();
  const auto* in_service = std::get_if<InService>(&now);
  if (in_service == nullptr || finding().health > ArchiveHealth::kHasDamage ||
      in_service->archive->has_damage())
    return false;
  const auto& [source, old] = *in_service;
  // Each round copies what came during the one before, so the last keeps the log waiting least.
  if (!copy_archive(*source, *store, MoveRound::kFirst, tuning_) ||
      !copy_archive(*source, *store, MoveRound::kLater, tuning_)) {
    return false;
  }
  const MutexLock writing(write_mutex_);
  const MutexLock changing(change_mutex_);
  // The loss of the newest runs shows only as an early end.
  if (get() != old || copy_archive(*source, *store, MoveRound::kLater, tuning_) < old->end())
    return false;
  archive::note_move(*source, *store);
  if (lacks_pages_) store->create()->publish(kLacksPages);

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
  enter(InService{std::move(store), std::move(moved)});
  events_.report(Severity::kInfo, fmt::format("the archive has moved to {}", member.path));
  return true;
}

void ArchiveMember::replace(std::shared_ptr<FileStore> store) {
  constexpr MemberEvent kEvent = MemberEvent::kReplaceArchiveAfterVerify;
  const MutexLock changing(change_mutex_);
  Member member{Role::kArchive, MemberState::kRestoring, 0, store->path()};
  arbiter_.record(kEvent, Action::kGiveUp,
                  [&](Superblock& volume) { member.generation = ++volume.last_generation; });
  Superblock described = membership_.current();
  described.member(Role::kArchive) = member;
  archive::format_store(*store, wal::superblock_for(described, Role::kArchive));
  arbiter_.record(kEvent, Action::kGiveUp,
                  [&](Superblock& volume) { volume.member(Role::kArchive) = member; });
  enter(Filling{std::move(store), finding().health < ArchiveHealth::kSilent ? get() : nullptr});
  events_.report(Severity::kInfo, fmt::format("filling the archive {}", member.path));
}

ArchiveMember::Pointer ArchiveMember::begin_afresh() {
  const MutexLock changing(change_mutex_);
  if (state() != MemberState::kRestoring) return nullptr;
  const std::shared_ptr<FileStore> store = std::get<Filling>(snapshot()).store;
  enter(Filling{store, former()});
  if (!last_fresh_.expired()) return nullptr;
  archive::format_store(*store, membership_.for_member(Role::kArchive));
  Pointer fresh = open_archive(store, Access::kReadWrite, tuning_);
  last_fresh_ = fresh;
  enter(Filling{store, former(), fresh});
  return fresh;
}

void ArchiveMember::attach(const Pointer& fresh) {
  const MutexLock lock(mutex_);
  auto* filling = std::get_if<Filling>(&state_);
  if (filling != nullptr && filling->wanted.lock() == fresh) filling->archive = fresh;
}

void ArchiveMember::seeded(const Pointer& fresh) {
  const MutexLock changing(change_mutex_);
  if (get() != fresh || state() != MemberState::kRestoring) return;
  record_members(membership_, log_, [](Superblock& volume) {
    volume.member(Role::kArchive).state = MemberState::kCurrent;
  });
  last_fresh_.reset();
  enter(InService{std::get<Filling>(snapshot()).store, fresh});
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
} catch (const Error& error) {
  if (error.is_shortage()) throw;
  return from;  // The damage in the log is the one to report.
}

}  // namespace fosterfs
