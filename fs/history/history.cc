#include "fs/history/history.h"

#include <absl/cleanup/cleanup.h>

#include <thread>

#include "fs/engine/log_keeper.h"
#include "fs/engine/pacing.h"
#include "fs/members/archive_member.h"
#include "fs/members/record.h"

namespace fosterfs {
namespace {

// As long as a Duration can hold, and so for ever.
constexpr std::chrono::seconds kLongestRetention = std::chrono::years(250);

// Returns false if the archive has no room for the next run.
bool archive_what_fits(LogKeeper& keeper) try {
  keeper.archive_all();
  return true;
} catch (const Error& error) {
  if (error.code() != ENOSPC) throw;
  return false;
}

void fold_for_room(archive::Archive& archive, const archive::Retention& retention) {
  using archive::FoldEffort;
  while (archive.headroom() == 0 &&
         archive.fold_step(retention,
                           archive.is_full() ? FoldEffort::kEverything : FoldEffort::kWhenItPays)) {
  }
}

}  // namespace

archive::Retention retention_of(const Superblock& volume, WallTime now) {
  return {std::min(volume.retain, kLongestRetention), volume.archive_limit, now};
}

void History::add_mark(const std::string& name) {
  log_.require_writable();
  require_current(membership_.current(), Role::kArchive);
  keeper_.archive_all();
  archive_.change([&](archive::Archive& archive) { archive.add_mark(name, clock_.now()); });
}

// NOLINTNEXTLINE(readability-make-member-function-const): it changes the archive.
void History::remove_mark(const std::string& name) {
  archive_.change([&](archive::Archive& archive) { archive.remove_mark(name); });
}

void History::pause() {
  const MutexLock lock(pause_mutex_);
  paused_ = true;
}

void History::archive_unless_paused() {
  const MutexLock lock(pause_mutex_);
  if (paused_) return;
  archiving_ = true;
  const absl::Cleanup done = [this] { archiving_ = false; };
  keeper_.archive_some();
}

void History::set_retention(std::chrono::seconds retain) {
  record_members(membership_, log_,
                 [&](Superblock& volume) { volume.retain = std::min(retain, kLongestRetention); });
}

void History::set_limit(uint64_t bytes) {
  record_members(membership_, log_, [&](Superblock& volume) { volume.archive_limit = bytes; });
  if (const auto archive = archive_.get()) archive->measure_capacity(bytes);
}

bool History::fold_some() {
  const auto archive = archive_.get();
  if (!archive || paused_ || !log_.writable()) return false;
  return archive->fold_step(retention_of(membership_.current(), clock_.now()));
}

bool History::compact_some(WallTime time) {
  log_.require_writable();
  const WallTime now = std::min(time, clock_.now());
  return archive_.require()->fold_step(retention_of(membership_.current(), now),
                                       archive::FoldEffort::kExpired);
}

void History::admit_change() {
  const auto archive = archive_.get();
  if (!archive) return;
  const uint64_t lag = log_.bytes_since(archive->end());
  keep_pace(lag);
  // What the log holds is on its way there, and deletes can only follow it.
  if (lag >= archive->headroom()) make_room(*archive);
}

void History::keep_pace(uint64_t lag) {
  const Duration pause = writer_pause(lag, log_.layout().ring_bytes());
  if (pause == Duration::zero() || !archiving_) return;
  const uint64_t end = log_.records_end().value();
  if (end - paced_until_ < kMiB) return;
  paced_until_ = end;
  std::this_thread::sleep_for(pause);
}

void History::make_room(archive::Archive& archive) {
  const MutexLock lock(room_mutex_);
  try {
    const archive::Retention retention = retention_of(membership_.current(), clock_.now());
    // The log may hold the latest deletes.
    if (!archive_what_fits(keeper_)) {
      archive.measure_capacity(retention.limit);
      fold_for_room(archive, retention);
      keeper_.archive_all();
    }
    fold_for_room(archive, retention);
  } catch (const Error& error) {
    log_.require_writable();
    if (!archive.is_full()) return;  // Any other trouble is for the log's keeper.
    fail(ENOSPC, "the archive is full, and no room can be made: {}", error.what());
  }
  if (archive.is_full()) fail(ENOSPC, "the archive is full");
}

}  // namespace fosterfs
