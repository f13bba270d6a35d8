#include "fs/history/history.h"

#include "fs/history/archive_budget.h"
#include "fs/members/record.h"

namespace fosterfs {

void History::add_mark(const std::string& name) {
  log_.require_writable();
  if (!archive_.is_whole()) fail(EBUSY, "a mark needs a whole archive: {}", archive_.problem());
  keeper_.archive_all();
  archive_.with_writer([&](archive::Archive& archive) { archive.add_mark(name, clock_.now()); });
  budget_.measure();
}

void History::remove_mark(const std::string& name) {
  archive_.with_writer([&](archive::Archive& archive) { archive.remove_mark(name); });
  budget_.measure();
}

void History::pause() {
  const MutexLock lock(pause_mutex_);
  paused_ = true;
}

void History::archive_unless_paused() {
  const MutexLock lock(pause_mutex_);
  if (!paused_) keeper_.archive_in_background();
}

void History::set_retention(std::chrono::seconds retain) {
  record_members(membership_, log_,
                 [&](Superblock& volume) { volume.retain = std::min(retain, kLongestRetention); });
}

void History::set_limit(uint64_t bytes) {
  record_members(membership_, log_, [&](Superblock& volume) { volume.archive_limit = bytes; });
  budget_.measure();
}

bool History::fold_some() { return !paused_ && budget_.fold_some(); }

bool History::compact_some(WallTime time) { return budget_.compact_some(time); }

}  // namespace fosterfs
