// The events of an episode. One that would take the volume's last copy of something does nothing.
#include "tests/sim/episode.h"

#include <utility>

#include "archive/backup.h"
#include "fs/volume/format.h"
#include "fs/volume/history.h"
#include "fs/volume/lost_log.h"
#include "tests/sim/audit.h"
#include "tests/sim/life.h"
#include "tests/sim/page_faults.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using namespace std::chrono_literals;
using testing::error_of;
using testing::MemoryDevice;
using testing::MemoryStore;

class Episode : private Life {
 public:
  using Life::Life;
  void run();

 private:
  void power_cut();
  void kill();
  void crash_in_unmount();
  void remount();
  void rest();

  void page_fault();
  void superblock_fault();
  void dropped_writes();
  void roll_back();
  void scrub();

  void data_death();
  void data_unplugged();
  void replace_data();
  void cancel_replace();
  void grow();

  void log_failure();
  void harm_mirror();
  void replace_log();
  void renew_log();

  void archive_failure();
  void archive_damage();
  void archive_unplugged();
  void replace_archive();

  void mark();
  void unmark();
  void fold();
  void pause();
  void limit();
  void back_up();
  void restore_with_log();

  // Runs an operator's command, during which the power sometimes goes. Returns whether it ended.
  bool command(const std::string& name, uint64_t ios, FunctionRef<void()> action);
  void crash_at(uint64_t skip) {
    machine.set_trap({any_mutation, skip, [this] { machine.cut_power(); }});
  }
  void keep_current_logs();
  // The archive may be seeded afresh from now on.
  void forget_history() {
    marks_.clear();
    backup_may_be_refused_ = true;
  }
  void check_marks();
  void check_backup();
  std::string fresh_path() { return fmt::format("disk{}", ++disks_made_); }
  MemoryDevice& data() { return *machine.disks().data; }

  std::shared_ptr<MemoryDevice> earlier_data_ = data().clone();
  unsigned disks_made_ = 0;
  std::map<std::string, std::string> marks_;  // what each must show
  std::shared_ptr<MemoryStore> backup_ = std::make_shared<MemoryStore>("backup");
  std::string backed_up_;  // what it must show; empty until it is whole
  bool backup_may_be_refused_ = false;
};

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
                                      &Episode::cancel_replace,
                                      &Episode::grow,
                                      &Episode::log_failure,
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
                                      &Episode::restore_with_log};
  // Each volume meets only some kinds, since one fault can hide what another would show.
  std::vector<void (Episode::*)()> events{&Episode::power_cut};
  for (const auto event : kEvents) {
    if (one_in(3)) events.push_back(event);
  }
  const uint64_t gap = one_in(8) ? 200 : 30;
  for (uint64_t count = 10 + dice.below(30); count > 0; --count) {
    live(dice.below(gap));
    if (state_of(Role::kData) == MemberState::kFailed && one_in(2)) replace_data();
    if (state_of(Role::kLog) == MemberState::kFailed && one_in(2)) replace_log();
    if (state_of(Role::kArchive) == MemberState::kFailed && one_in(2)) replace_archive();
    (this->*events[dice.below(events.size())])();
    if (faults.archive) forget_history();
    check();
  }
  check_marks();
  end();
}

void Episode::check_marks() {
  for (const auto& mark : marks_) {
    audit_past(*machine.disks().archive, mark.first, [&](FileSystem& fs) {
      require(testing::describe(fs) == mark.second, "the mark " + mark.first + " has changed");
    });
  }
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

void Episode::page_fault() {
  if (!archive_is_whole()) return;
  const auto fault = static_cast<PageFault>(dice.below(static_cast<size_t>(PageFault::kCount)));
  count_fault(name_of(fault));
  faults.pages = true;
  const auto now = data().clone();
  inflict(fault, data(), *earlier_data_, dice);
  if (one_in(2)) earlier_data_ = now;
}

void Episode::superblock_fault() {
  count_fault("bad superblock");
  faults.pages = true;  // it counts as a repair
  harm_superblock(one_in(2) ? data() : *machine.disks().logs.front(), dice);
}

void Episode::dropped_writes() {
  if (!archive_is_whole()) return;
  count_fault("dropped writes");
  faults.pages = true;
  data().drop_writes(true);
  live(dice.below(40));
  if (one_in(2)) remount();
  data().drop_writes(false);
}

void Episode::roll_back() {
  if (!archive_is_whole()) return;
  count_fault("device rolled back");
  faults.pages = faults.data = true;  // the copy may be of a device that was replaced since
  const bool offline = one_in(2);
  if (offline) unmount();
  data().roll_back(*earlier_data_);
  if (offline) recover();
}

// After a whole scrub, no fault is left on a member that is in service.
void Episode::scrub() {
  note("scrub");
  machine.scrubber().start();
  if (one_in(2)) return;  // it goes on among the next events
  rest();
  machine.scrubber().start();
  rest();
  ++tally.coverage["whole scrubs"];
  require(machine.scrubber().status().pages_lost == 0, "a scrub finds pages lost");
  if (faults.archive && machine.volume().status().members.back().problem.empty()) {
    remount();  // until then, a power cut may bring back a run that was deleted
    faults.archive = false;
  }
  faults.pages = false;
  faults.data = state_of(Role::kData) != MemberState::kCurrent;
}

void Episode::data_death() {
  if (!archive_is_whole()) return;
  if (state_of(Role::kData) == MemberState::kFailed) replace_data();
  faults.data = true;
  const auto on_data = [](Role role, const Io&) { return role == Role::kData; };
  const auto changes_data = [](Role role, const Io& io) {
    return role == Role::kData && io.mutates();
  };
  const int code = std::array{EIO, ENODEV, ETIMEDOUT}.at(dice.below(3));
  if (one_in(3)) {
    count_fault("failed data write or flush");
    live_until_trap({changes_data, dice.below(4), [] { fail(EIO, "one I/O fails"); }});
  } else {
    count_fault(state() == VolumeState::kRestoring ? "data death in restore" : "data death");
    live_until_trap({on_data, dice.below(8), [this, code] { data().die(code); }});
    data().die(code);
  }
}

// It is missing after a crash, and comes back as it was, by then stale.
void Episode::data_unplugged() {
  if (!archive_is_whole()) return;
  count_fault("data device lost in restart");
  faults.data = true;
  machine.cut_power();
  machine.restart(dice.next());
  const std::shared_ptr<MemoryDevice> device = machine.disks().data;
  machine.rewire([](Disks& disks) { disks.data = nullptr; });
  recover();
  live(dice.below(20));
  machine.rewire([&](Disks& disks) { disks.data = device; });
}

void Episode::replace_data() {
  if (!archive_is_whole()) return;
  uint64_t size = machine.volume().status().total_bytes;
  if (one_in(6)) size = kMinDataBytes;
  const auto device = std::make_shared<MemoryDevice>(fresh_path(), size);
  // A used device holds old pages of this very volume, with good checksums.
  const bool used = one_in(2) && earlier_data_->size() <= size;
  if (used) device->roll_back(*earlier_data_);
  const std::shared_ptr<MemoryDevice> old = machine.disks().data;
  machine.rewire([&](Disks& disks) { disks.data = device; });
  bool refused = false;
  const bool ended = command("replace of data", 9, [&] {
    const Error error = error_of([&] { machine.volume().replace_data(device); });
    refused = error.code() == EINVAL && size == kMinDataBytes && device->stats().bytes_written == 0;
    if (error.code() != 0 && !refused) throw Error(error);
  });
  if (refused) machine.rewire([&](Disks& disks) { disks.data = old; });
  if (!refused) {
    faults.tight = faults.tight || size == kMinDataBytes;
    faults.data = !ended;
    faults.pages = (faults.pages || used) && !ended;  // it may pass for the old device
  }
  if (!ended) recover();
}

void Episode::cancel_replace() {
  one_in(3) ? replace_archive() : replace_data();
  live(dice.below(6));
  if (state() != VolumeState::kRestoring) return;
  faults.data = faults.data || state_of(Role::kData) == MemberState::kRestoring;
  if (command("cancel of a replace", 2, [&] { machine.volume().cancel_replace(); })) {
    require(state() == VolumeState::kDegraded, "a cancelled replace goes on");
  } else {
    recover();
  }
}

void Episode::grow() {
  if (faults.data) return;
  const uint64_t size = machine.volume().status().total_bytes + dice.below(40 * kMiB);
  if (size < 100 * kMiB && !command("grow", 4, [&] { machine.volume().grow(size); })) recover();
}

// All of the log fails. Then it either works again after a restart, or is replaced.
void Episode::log_failure() {
  faults.log_fails = true;
  faults.log_is_dead = machine.disks().logs.size() > 1 || one_in(2);
  count_fault(faults.log_is_dead ? "log death" : "failed log write");
  const bool others_are_whole =
      data_is_whole() && archive_is_whole() && machine.volume().status().restart.pages_pending == 0;
  const auto changes_log = [](Role role, const Io& io) {
    return role == Role::kLog && io.mutates();
  };
  const std::vector<std::shared_ptr<MemoryDevice>> logs = machine.disks().logs;
  live_until_trap({changes_log, dice.below(4), [&] {
                     for (const auto& log : logs) log->die(faults.log_is_dead ? EIO : 0);
                     fail(EIO, "one I/O fails");
                   }});
  live(dice.below(20));
  const bool is_one_fault = state() == VolumeState::kFailed && others_are_whole;
  if (is_one_fault) {
    machine.runtime().scheduler.run("rescue");
    audit_past(*machine.disks().archive, "", [&](FileSystem& fs) { driver().check_prefix(fs); });
  }
  const bool replace = is_one_fault && one_in(2);
  bool replaced = false;
  if (replace) {
    const auto device = std::make_shared<MemoryDevice>(fresh_path(), kMinLogBytes);
    machine.rewire([&](Disks& disks) { disks.logs.push_back(device); });
    replaced = command("replace of a dead log", 16, [&] { machine.volume().replace_log(device); });
  }
  for (const auto& log : logs) log->revive();
  faults.log_fails = faults.log_is_dead = false;
  if (!replaced) {
    if (one_in(2)) machine.cut_power();
    recover();
    if (replace) rest();  // until redo is done, it may need the archive
  }
  keep_current_logs();
}

void Episode::harm_mirror() {
  if (machine.disks().logs.size() < 2) return;
  if (!faults.log && one_in(2)) {
    machine.rewire([](Disks& disks) { std::swap(disks.logs.front(), disks.logs.back()); });
  }
  faults.log = true;
  MemoryDevice& log = *machine.disks().logs.back();
  if (one_in(2)) {
    count_fault("death of half a mirror");
    const auto on_log = [](Role role, const Io&) { return role == Role::kLog; };
    live_until_trap({on_log, dice.below(8), [&] { log.die(); }});
    log.die();
  } else {
    count_fault("bad sectors in half a mirror");
    inflict(one_in(2) ? PageFault::kFlip : PageFault::kUnreadable, log, log, dice);
  }
}

void Episode::replace_log() {
  LogReplacement which{.add = one_in(2)};
  const auto& logs = machine.disks().logs;
  if (logs.size() > 1) which.old_path = logs.back()->path();
  const auto device = std::make_shared<MemoryDevice>(fresh_path(), kMinLogBytes);
  machine.rewire([&](Disks& disks) { disks.logs.push_back(device); });
  if (command("replace of a log", 40, [&] { machine.volume().replace_log(device, which); })) {
    faults.log = false;
  } else {
    recover();
  }
  keep_current_logs();
}

// A crash takes the log, and what the archive gained after a sync. The data device may have more.
void Episode::renew_log() {
  if (!data_is_whole() || !archive_is_whole()) return;
  count_fault("log lost in restart");
  driver().fsync();
  machine.volume().sync();
  const std::shared_ptr<MemoryStore> archived = machine.disks().archive->clone();
  const testing::Driver synced = driver();
  live(dice.below(60));
  count_work();
  machine.cut_power();
  machine.restart(dice.next());
  machine.disks().archive->roll_back(*archived);
  rewind(synced);

  const auto device = std::make_shared<MemoryDevice>(fresh_path(), kMinLogBytes);
  machine.rewire([&](Disks& disks) { disks.logs = {device}; });
  const auto renew = [&] {
    LogRenewal(data(), machine.disks().archive, machine.runtime().runtime())
        .run(*device, dice.next());
  };
  while (!command("renewal of the log", 6, renew)) machine.restart(dice.next());
  faults.log = false;
  backup_may_be_refused_ = true;
  recover();
  machine.volume().history().set_limit(0);  // the archive may end before one was lifted
}

// Unplugs the devices that are no longer listed.
void Episode::keep_current_logs() {
  std::vector<std::string> listed;
  for (const MemberStatus& status : machine.volume().status().members) {
    if (status.member.role == Role::kLog) listed.push_back(status.member.path);
  }
  machine.rewire([&](Disks& disks) {
    std::erase_if(disks.logs,
                  [&](const auto& log) { return std::ranges::count(listed, log->path()) == 0; });
    faults.log = faults.log && disks.logs.size() > 1;
  });
}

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

void Episode::mark() {
  if (!archive_is_whole()) return;
  const std::string name = fresh_path();
  if (command("mark", 8, [&] { machine.volume().history().add_mark(name); })) {
    marks_[name] = driver().model().describe();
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
  const bool ended = command("fold", 40, [&] {
    History& history = machine.volume().history();
    history.set_retention(std::chrono::seconds(dice.below(30)));
    while (history.compact_some(machine.runtime().clock.now())) {
    }
  });
  if (!ended) recover();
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

}  // namespace

uint64_t Tally::fault_count() const {
  uint64_t count = 0;
  for (const auto& [kind, times] : faults) count += times;
  return count;
}

void run_episode(uint64_t seed, Tally& tally, bool trace) { Episode(seed, tally, trace).run(); }

}  // namespace fosterfs::sim
