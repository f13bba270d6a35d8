// What befalls the archive's disk.
#include "fs/history/history.h"
#include "tests/sim/events.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {

using testing::error_of;
using testing::MemoryStore;

void Episode::archive_failure() {
  const std::shared_ptr<MemoryStore> store = machine.disks().archive;
  if (!archive_is_whole()) return;
  const bool may_die = data_is_whole() || state_of(Role::kData) == MemberState::kFailed;
  const uint64_t kind = dice.below(may_die ? 3 : 2);
  count_fault(std::array{"full archive", "failed publish", "archive death"}.at(kind));
  faults.archive_fails = kind != 2 || !data_is_whole();
  faults.archive_is_dead = kind == 2;
  faults.archive_is_limited = kind == 0;
  if (kind == 0) store->set_capacity(store->used() + dice.below(100'000));
  if (kind == 1) store->fail_next_publish_late();
  if (kind == 2) store->die();
  live(dice.below(one_in(6) ? 600 : 40));
  store->set_capacity(UINT64_MAX);
  store->revive();
  // A late failure may still be waiting for a publish.
  error_of([&] { store->create()->publish("stray"); });
  store->remove("stray");
  machine.volume().history().set_limit(0);  // which measures the room anew
  faults.archive_fails = faults.archive_is_dead = faults.archive_is_limited = false;
  faults.archive = state_of(Role::kArchive) != MemberState::kCurrent;
  if (!faults.archive) machine.volume().sync();
}

std::string Episode::pick_run() {
  std::vector<std::string> names = machine.disks().archive->clone()->list();
  std::erase_if(names, [](const std::string& name) {
    return !name.starts_with("run") && !name.starts_with("base");
  });
  return names.empty() ? "" : names[dice.below(names.size())];
}

void Episode::damage_run() {
  const std::string name = pick_run();
  if (name.empty()) return;
  const uint64_t offset = dice.below(store().peek(name).size());
  note(fmt::format("a bit flips in {} at {}", name, offset));
  store().flip_bit(name, offset);
}

// A mark whose files can still be read must stay so.
void Episode::note_archive_damage() {
  faults.archive = backup_may_be_refused_ = true;
  for (auto& [name, mark] : marks_) {
    mark.is_beside_damage = true;
    if (!describe_past(*machine.disks().archive, name)) mark.may_be_refused = true;
  }
}

// Unless a scrub follows, nothing notices it until something reads that run.
void Episode::archive_damage() {
  if (!data_is_whole() || !archive_is_whole()) return;
  count_fault("damaged run");
  damage_run();
  note_archive_damage();
  if (one_in(2)) scrub();
}

void Episode::archive_unplugged() {
  if (!data_is_whole()) return;
  count_fault("archive lost in restart");
  faults.archive = true;
  machine.cut_power();
  machine.restart(dice.next());
  machine.rewire([](Disks& disks) { disks.choose_by_logs(); });
  const std::shared_ptr<MemoryStore> store = machine.disks().archive;
  machine.rewire([](Disks& disks) { disks.archive = nullptr; });
  recover();
  machine.rewire([&](Disks& disks) { disks.archive = store; });
}

// One that is in service is mended and moved, and so keeps its marks.
void Episode::replace_archive() {
  const bool moves = state_of(Role::kArchive) == MemberState::kCurrent;
  if (!moves && !data_is_whole()) return;
  const auto store = std::make_shared<MemoryStore>(fresh_path());
  machine.rewire([&](Disks& disks) { disks.plug_in(store); });
  const auto replace = [&] { machine.volume().replace_archive(store); };
  if (!(moves ? command("move of the archive", 40, replace)
              : command("replace of the archive", 10, replace))) {
    return recover();
  }
  if (moves) return check_marks();
  if (one_in(2)) return;
  while (state_of(Role::kArchive) != MemberState::kCurrent) live(10);
  faults.archive = false;
}

}  // namespace fosterfs::sim
