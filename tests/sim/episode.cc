// The course of an episode, and the events that start and stop its volume.
#include "tests/sim/episode.h"

#include "fs/history/history.h"
#include "tests/sim/events.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {

using namespace std::chrono_literals;
using testing::error_of;

void Episode::run() {
  static constexpr std::array kEvents{&Episode::power_cut,
                                      &Episode::power_cut,
                                      &Episode::kill,
                                      &Episode::crash_in_unmount,
                                      &Episode::remount,
                                      &Episode::rest,
                                      &Episode::page_fault,
                                      &Episode::page_fault,
                                      &Episode::superblock_fault,
                                      &Episode::dropped_writes,
                                      &Episode::roll_back,
                                      &Episode::scrub,
                                      &Episode::data_death,
                                      &Episode::data_unplugged,
                                      &Episode::replace_data,
                                      &Episode::crash_in_restore,
                                      &Episode::delete_in_restore,
                                      &Episode::cancel_replace,
                                      &Episode::fail_data,
                                      &Episode::grow,
                                      &Episode::lap_ring,
                                      &Episode::log_failure,
                                      &Episode::damage_log,
                                      &Episode::harm_mirror,
                                      &Episode::replace_log,
                                      &Episode::renew_log,
                                      &Episode::archive_failure,
                                      &Episode::archive_damage,
                                      &Episode::archive_unplugged,
                                      &Episode::replace_archive,
                                      &Episode::mark,
                                      &Episode::unmark,
                                      &Episode::fold,
                                      &Episode::pause,
                                      &Episode::limit,
                                      &Episode::back_up,
                                      &Episode::restore_with_log,
                                      &Episode::shortage,
                                      &Episode::shortage,
                                      &Episode::shortage,
                                      &Episode::fill_up,
                                      &Episode::idle_loss,
                                      &Episode::mix_members};
  // Each volume meets only some kinds, since one fault can hide what another would show.
  std::vector<void (Episode::*)()> events{&Episode::power_cut};
  for (const auto event : kEvents) {
    if (one_in(3)) events.push_back(event);
  }
  const uint64_t gap = one_in(8) ? 200 : 30;
  for (uint64_t count = 10 + dice.below(30); count > 0; --count) {
    live(dice.below(gap));
    follow_members();
    if (state_of(Role::kData) == MemberState::kFailed && one_in(2)) replace_data();
    if (state_of(Role::kLog) == MemberState::kFailed && one_in(2)) replace_log();
    if (state_of(Role::kArchive) == MemberState::kFailed && one_in(2)) replace_archive();
    (this->*events[dice.below(events.size())])();
    if (state_of(Role::kArchive) != MemberState::kCurrent) forget_history();
    check();
  }
  check_marks();
  driver().compare_all();
  if (one_in(4)) {
    fill_up();
    check();
  } else {
    harm_both_copies();
  }
  end();
}

bool Episode::command(const std::string& name, uint64_t ios, FunctionRef<void()> action) {
  note(name);
  ++tally.coverage[name];
  if (one_in(4)) crash_at(dice.below(ios));
  const Error error = error_of(action);
  machine.clear_trap();
  require(error.code() == 0 || machine.down(), fmt::format("{} failed: {}", name, error.what()));
  if (!machine.down()) return true;
  count_fault("power cut in " + name);
  return false;
}

void Episode::power_cut() {
  live_until_trap({any_mutation, dice.below(8), [this] { machine.cut_power(); }});
  machine.cut_power();
  count_fault(state() == VolumeState::kRestoring ? "power cut in restore or seeding" : "power cut");
  recover();
}

void Episode::kill() {
  live_until_trap({any_mutation, dice.below(8), [this] { machine.kill(); }});
  count_fault("kill");
  recover();
}

void Episode::crash_in_unmount() {
  count_work();
  crash_at(dice.below(16));
  const Error error = error_of([&] { machine.unmount(); });
  require(error.code() == 0 || machine.down(), fmt::format("unmount failed: {}", error.what()));
  machine.clear_trap();
  machine.cut_power();
  count_fault("power cut in unmount");
  recover();
}

void Episode::remount() {
  unmount();
  if (one_in(2)) machine.cut_power();
  recover();
}

// Left alone, a volume finishes its work and then writes nothing.
void Episode::rest() {
  note("rest");
  testing::ManualRuntime& runtime = machine.runtime();
  runtime.scheduler.run_for(60s);
  const VolumeStatus status = machine.volume().status();
  require(status.state != VolumeState::kRestoring && status.restart.pages_pending == 0 &&
              status.archive.lag_bytes == 0 && status.cache.dirty_bytes == 0,
          "an idle volume leaves work undone:\n" + runtime.events.text());
  require(status.state == VolumeState::kHealthy || may_be_degraded(),
          "the volume is degraded for no cause:\n" + runtime.events.text());
  const uint64_t before = machine.mutations();
  runtime.scheduler.run_for(10s);
  require(machine.mutations() == before, "an idle volume keeps writing");
}

uint64_t Tally::fault_count() const {
  uint64_t count = 0;
  for (const auto& [kind, times] : faults) count += times;
  return count;
}

void run_episode(uint64_t seed, Tally& tally, bool trace) { Episode(seed, tally, trace).run(); }

}  // namespace fosterfs::sim
