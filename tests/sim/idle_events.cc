// What befalls a volume that nobody is using. Within ten seconds, it must stop saying `healthy`.
#include "tests/sim/audit.h"
#include "tests/sim/events.h"

namespace fosterfs::sim {

using namespace std::chrono_literals;

void Episode::idle_loss() {
  if (!data_is_whole() || !archive_is_whole() || faults.log) return;
  rest();
  const uint64_t kind = dice.below(5);
  if (kind >= 3) return lose_idle_run();
  const Role role = std::array{Role::kData, Role::kLog, Role::kArchive}.at(kind);
  count_fault(fmt::format("death of an idle {}", role_name(role)));
  const Disks disks = machine.disks();
  const std::array<testing::MemoryMember*, 3> members{disks.data.get(), disks.logs.back().get(),
                                                      disks.archive.get()};
  testing::MemoryMember& victim = *members.at(kind);
  victim.die(std::array{EIO, ENODEV, ETIMEDOUT}.at(dice.below(3)));
  faults.archive = role == Role::kArchive;
  if (role == Role::kArchive && one_in(2)) try_operation();  // before anything has noticed
  const bool is_replaced = role == Role::kArchive && machine.disks().archive != disks.archive;
  machine.runtime().scheduler.run_for(10s);
  require(state() != VolumeState::kHealthy || is_replaced,
          fmt::format("the volume is healthy with a dead {}", role_name(role)));
  victim.revive();

  faults.data = faults.data || role == Role::kData;
  faults.log = role == Role::kLog && disks.logs.size() > 1;
  if (is_replaced) forget_history();
  if (state() == VolumeState::kFailed) recover();
  keep_current_logs();
  machine.runtime().scheduler.run_for(10s);
  faults.archive = state_of(Role::kArchive) != MemberState::kCurrent;
}

// A file of the archive is deleted or cut short.
void Episode::lose_idle_run() {
  const std::string name = pick_run();
  if (name.empty()) return;
  count_fault("loss of an idle archive's file");
  note(name);
  if (one_in(2)) {
    store().remove(name);
    store().recover();
  } else {
    const Bytes content = store().peek(name);
    store().poke(name, ByteView(content).first(dice.below(content.size())));
  }
  note_archive_damage();
  machine.runtime().scheduler.run_for(10s);
  if (state() == VolumeState::kHealthy) {
    Disks copy = machine.disks().clone();
    copy.data = nullptr;
    audit(copy, {}, [&](FileSystem& fs) { driver().check_prefix(fs); });
  }
  rest();
}

}  // namespace fosterfs::sim
