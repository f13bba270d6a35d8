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

void Episode::archive_damage() {
  if (!data_is_whole() || !archive_is_whole()) return;
  MemoryStore& store = *machine.disks().archive;
  std::vector<std::string> names = store.clone()->list();
  std::erase_if(names, [](const std::string& name) {
    return !name.starts_with("run") && !name.starts_with("base");
  });
  if (names.empty()) return;
  count_fault("damaged run");
  faults.archive = true;
  forget_history();
  const std::string& name = names[dice.below(names.size())];
  store.flip_bit(name, dice.below(store.peek(name).size()));
  if (one_in(2)) scrub();
}

void Episode::archive_unplugged() {
  if (!data_is_whole()) return;
  count_fault("archive lost in restart");
  faults.archive = true;
  machine.cut_power();
  machine.restart(dice.next());
  const std::shared_ptr<MemoryStore> store = machine.disks().archive;
  machine.rewire([](Disks& disks) { disks.archive = nullptr; });
  recover();
  machine.rewire([&](Disks& disks) { disks.archive = store; });
}

// A whole one is moved, and so stays whole and keeps its marks.
void Episode::replace_archive() {
  const bool moves = archive_is_whole();
  if (!moves && !data_is_whole()) return;
  const auto store = std::make_shared<MemoryStore>(fresh_path());
  const std::shared_ptr<MemoryStore> old = machine.disks().archive;
  machine.rewire([&](Disks& disks) { disks.archive = store; });
  const auto replace = [&] { machine.volume().replace_archive(store); };
  if (moves ? command("move of the archive", 40, replace)
            : command("replace of the archive", 10, replace)) {
    if (moves) return check_marks();
    if (one_in(2)) return;
    while (state_of(Role::kArchive) != MemberState::kCurrent) live(10);
    faults.archive = false;
    return;
  }
  // As mount would, it goes where the log says.
  machine.restart(dice.next());
  if (machine.disks().archive_path() != store->path()) {
    machine.rewire([&](Disks& disks) { disks.archive = old; });
  }
  recover();
}

}  // namespace fosterfs::sim
