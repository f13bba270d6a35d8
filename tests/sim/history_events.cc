// What an operator does with history: marks, folds, limits and backups.
#include <utility>

#include "archive/backup/backup.h"
#include "fs/history/history.h"
#include "tests/sim/audit.h"
#include "tests/sim/events.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {

using testing::error_of;
using testing::MemoryStore;

void Episode::check_marks() {
  const MemoryStore& archive = *machine.disks().archive;
  for (const auto& [name, mark] : marks_) {
    std::optional<std::string> files;
    if (mark.is_beside_damage) {
      files = describe_past(archive, name);
    } else {
      audit_past(archive, name, [&](FileSystem& fs) { files = testing::describe(fs); });
    }
    require(files || mark.may_be_refused, "the mark " + name + " was sound, and is now refused");
    require(!files || *files == mark.files, "the mark " + name + " has changed");
    if (files && mark.is_beside_damage) ++tally.coverage["marks that outlived damage"];
  }
}

void Episode::mark() {
  if (!archive_is_whole()) return;
  const std::string name = fresh_path();
  if (command("mark", 8, [&] { machine.volume().history().add_mark(name); })) {
    marks_[name] = {driver().model().describe()};
  } else {
    recover();
  }
}

void Episode::unmark() {
  if (marks_.empty()) return mark();
  const std::string name = marks_.extract(marks_.begin()).key();
  if (!command("unmark", 4, [&] { machine.volume().history().remove_mark(name); })) recover();
}

void Episode::fold() {
  if (!archive_is_whole()) return;
  if (!command("fold", 40, [&] { compact(); })) recover();
}

void Episode::pause() {
  note("pause");
  ++tally.coverage["pauses"];
  machine.volume().history().pause();
  live(dice.below(100));
  check();
  machine.volume().history().resume();
}

// History gives way, then writes do, but never deletes or marks.
void Episode::limit() {
  if (!archive_is_whole()) return;
  count_fault("archive at its limit");
  faults.archive_is_limited = true;
  machine.volume().history().set_limit(
      1 + dice.below(machine.volume().status().archive.bytes + kMiB / 4));
  live(dice.below(60));
  machine.volume().history().set_limit(0);
  faults.archive_is_limited = false;
  check_marks();
}

// Into the same place each time, so that all but the first add to what is there.
void Episode::back_up() {
  if (!archive_is_whole()) return;
  note("backup");
  ++tally.coverage["backups restored"];
  machine.volume().sync();
  const std::shared_ptr<MemoryStore> store = machine.disks().archive->clone();
  const archive::Archive source(*store, archive::Access::kReadOnly);
  const bool may_be_refused = std::exchange(backup_may_be_refused_, false);
  if (may_be_refused && error_of([&] { archive::Backup(source, *backup_); }).code() == EEXIST) {
    backup_ = std::make_shared<MemoryStore>("backup");
    backed_up_.clear();
  }
  const auto copy = [&] {
    for (archive::Backup backup(source, *backup_, {.part_bytes = 64 * kKiB}); backup.step();) {
    }
  };
  if (one_in(2)) {
    testing::PowerSupply power({backup_.get()});
    power.cut_after(dice.below(16));
    const Error error = error_of(copy);
    require(error.code() == 0 || power.is_cut(), fmt::format("a backup failed: {}", error.what()));
    if (power.is_cut()) count_fault("power cut in backup");
    power.restore(dice.next());
    if (!backed_up_.empty()) check_backup();
  }
  copy();
  backup_->power_cut(dice.next());
  backed_up_ = driver().model().describe();
  check_backup();
}

// It holds the last backup that ended, or else the one that is under way.
void Episode::check_backup() {
  audit_restore(*backup_, [&](FileSystem& fs) {
    const std::string held = testing::describe(fs);
    require(held == backed_up_ || held == driver().model().describe(), "a backup differs");
  });
}

// From what a power cut would leave of the archive and one log.
void Episode::restore_with_log() {
  if (!archive_is_whole() || faults.log || state_of(Role::kLog) != MemberState::kCurrent) return;
  note("restore with the log's tail");
  ++tally.coverage["restores with the log's tail"];
  const Disks copy = machine.disks().clone();
  copy.power_cut(dice.next());
  audit_restore(
      *copy.archive, [&](FileSystem& fs) { driver().check_prefix(fs); }, copy.logs.front().get());
}

}  // namespace fosterfs::sim
