#include "tests/sim/episode.h"

#include "tests/fs/posix/driver.h"
#include "tests/sim/audit.h"
#include "tests/sim/page_faults.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using namespace std::chrono_literals;
using testing::error_of;
using testing::MemoryDevice;

constexpr uint64_t kTightBytes = 4 * kMiB;
constexpr uint64_t kRoomyBytes = 32 * kMiB;
constexpr int kMaxStepsToTrap = 60;

const Disks& formatted(bool tight) {
  static const Disks kTight = Disks::format(kTightBytes);
  static const Disks kRoomy = Disks::format(kRoomyBytes);
  return tight ? kTight : kRoomy;
}

class Episode {
 public:
  Episode(uint64_t seed, Tally& tally, bool trace)
      : dice_(seed), tally_(tally), trace_(trace), machine_(formatted(tight_).clone()) {}

  void run();

 private:
  // What goes wrong.
  void power_cut();
  void kill();
  void crash_in_unmount();
  void page_fault();
  void superblock_fault();
  void dropped_writes();
  void roll_back();
  void data_death();
  void data_unplugged();
  void log_failure();
  void archive_failure();
  // What an operator does.
  void replace();
  void remount();
  void rest();

  // Ordinary life.
  void live(uint64_t steps);
  void step();
  void run_job(const std::string& name);
  void interleave(Role role, const Io& io);
  bool has_room_for_request();
  void live_until_trap(Machine::Trap trap);

  void unmount();
  void recover();
  void mount();
  VolumeOptions choose_options();
  void count_work();

  bool excuses(std::string_view request, const Error& error);
  void check();
  void note(const std::string& what) const;
  void count_fault(const std::string& kind);

  bool one_in(uint64_t odds) { return dice_.below(odds) == 0; }
  VolumeState state() { return machine_.volume().status().state; }
  MemberState data_state() { return machine_.volume().status().members.front().member.state; }
  MemoryDevice& data() { return *machine_.disks().data; }

  Dice dice_;
  Tally& tally_;
  const bool trace_;
  const bool tight_ = one_in(6);
  Machine machine_;
  std::optional<testing::Driver> driver_;
  std::shared_ptr<MemoryDevice> earlier_data_ = data().clone();
  std::vector<std::shared_ptr<MemoryDevice>> retired_;

  // The faults that are in force.
  bool page_faults_ = false;
  bool data_faults_ = false;  // the device may be out of service
  bool log_failing_ = false;
  bool log_dead_ = false;
  bool archive_failing_ = false;
  bool archive_dead_ = false;

  std::vector<std::string> running_jobs_;
  bool interleaving_ = false;
  std::exception_ptr interleaved_failure_;
};

void Episode::run() {
  static constexpr std::array kEvents{&Episode::power_cut,
                                      &Episode::power_cut,
                                      &Episode::power_cut,
                                      &Episode::kill,
                                      &Episode::crash_in_unmount,
                                      &Episode::page_fault,
                                      &Episode::page_fault,
                                      &Episode::superblock_fault,
                                      &Episode::dropped_writes,
                                      &Episode::roll_back,
                                      &Episode::data_death,
                                      &Episode::data_unplugged,
                                      &Episode::log_failure,
                                      &Episode::archive_failure,
                                      &Episode::replace,
                                      &Episode::remount,
                                      &Episode::rest};
  // Each volume meets only some kinds, since one fault can hide what another would show.
  std::vector<void (Episode::*)()> events{&Episode::power_cut};
  for (const auto event : kEvents) {
    if (one_in(3)) events.push_back(event);
  }
  const uint64_t pause = one_in(8) ? 200 : 30;

  machine_.observe([this](Role role, const Io& io) { interleave(role, io); });
  machine_.mount(choose_options());
  driver_.emplace(dice_.next(), machine_.fs(), machine_.runtime().clock,
                  [this](std::string_view what, const Error& why) { return excuses(what, why); });
  for (uint64_t count = 10 + dice_.below(30); count > 0; --count) {
    live(dice_.below(pause));
    if (data_state() == MemberState::kFailed && one_in(2)) replace();
    (this->*events[dice_.below(events.size())])();
    check();
  }
  driver_->compare_all();
  count_work();
  tally_.digest = (tally_.digest * 31) + machine_.digest();
}

void Episode::power_cut() {
  live_until_trap({any_mutation, dice_.below(8), [this] { machine_.cut_power(); }});
  machine_.cut_power();
  count_fault(data_state() == MemberState::kRestoring ? "power cut in restore" : "power cut");
  recover();
}

void Episode::kill() {
  live_until_trap({any_mutation, dice_.below(8), [this] { machine_.kill(); }});
  count_fault("kill");
  recover();
}

void Episode::crash_in_unmount() {
  count_work();
  machine_.set_trap({any_mutation, dice_.below(16), [this] { machine_.cut_power(); }});
  const Error error = error_of([&] { machine_.unmount(); });
  require(error.code() == 0 || machine_.down(), fmt::format("unmount failed: {}", error.what()));
  machine_.clear_trap();
  machine_.cut_power();
  count_fault("power cut in unmount");
  recover();
}

void Episode::page_fault() {
  const auto fault = static_cast<PageFault>(dice_.below(static_cast<size_t>(PageFault::kCount)));
  count_fault(name_of(fault));
  page_faults_ = true;
  const auto now = data().clone();
  inflict(fault, data(), *earlier_data_, dice_);
  if (one_in(2)) earlier_data_ = now;
}

void Episode::superblock_fault() {
  count_fault("bad superblock");
  harm_superblock(one_in(2) ? data() : *machine_.disks().log, dice_);
}

void Episode::dropped_writes() {
  count_fault("dropped writes");
  page_faults_ = true;
  data().drop_writes(true);
  live(dice_.below(40));
  if (one_in(2)) remount();
  data().drop_writes(false);
}

void Episode::roll_back() {
  count_fault("device rolled back");
  page_faults_ = true;
  data_faults_ = true;  // the copy may be of a device that was replaced since
  const bool offline = one_in(2);
  if (offline) unmount();
  data().roll_back(*earlier_data_);
  if (offline) recover();
}

void Episode::data_death() {
  if (data_state() == MemberState::kFailed) replace();
  data_faults_ = true;
  const auto on_data = [](Role role, const Io&) { return role == Role::kData; };
  const auto changes_data = [](Role role, const Io& io) {
    return role == Role::kData && io.mutates();
  };
  const int code = std::array{EIO, ENODEV, ETIMEDOUT}.at(dice_.below(3));
  if (one_in(3)) {
    count_fault("failed data write or flush");
    live_until_trap({changes_data, dice_.below(4), [] { fail(EIO, "one I/O fails"); }});
  } else {
    count_fault(data_state() == MemberState::kRestoring ? "data death in restore" : "data death");
    live_until_trap({on_data, dice_.below(8), [this, code] { data().die(code); }});
    data().die(code);
  }
}

// It is missing after a crash, and comes back as it was, by then stale.
void Episode::data_unplugged() {
  count_fault("data device lost in restart");
  data_faults_ = true;
  machine_.cut_power();
  machine_.restart(dice_.next());
  const std::shared_ptr<MemoryDevice> device = machine_.disks().data;
  machine_.set_data(nullptr);
  recover();
  live(dice_.below(20));
  machine_.set_data(device);
}

void Episode::log_failure() {
  log_failing_ = true;
  log_dead_ = one_in(2);
  count_fault(log_dead_ ? "log death" : "failed log write");
  const auto changes_log = [](Role role, const Io& io) {
    return role == Role::kLog && io.mutates();
  };
  live_until_trap({changes_log, dice_.below(4), [this] {
                     if (log_dead_) machine_.disks().log->die();
                     fail(EIO, "one I/O fails");
                   }});
  live(dice_.below(20));
  machine_.disks().log->revive();
  log_failing_ = log_dead_ = false;
  if (one_in(2)) machine_.cut_power();
  recover();
}

void Episode::archive_failure() {
  testing::MemoryStore& store = *machine_.disks().archive;
  archive_failing_ = true;
  const uint64_t kind = dice_.below(3);
  count_fault(std::array{"full archive", "archive death", "failed publish"}.at(kind));
  if (kind == 0) store.set_capacity(store.used() + dice_.below(100'000));
  if (kind == 1) store.die();
  if (kind == 2) store.fail_next_publish_late();
  archive_dead_ = kind == 1;
  live(dice_.below(one_in(8) ? 600 : 40));
  store.set_capacity(UINT64_MAX);
  store.revive();
  // A late failure may still be waiting for a publish.
  error_of([&] { store.create()->publish("stray"); });
  store.remove("stray");
  archive_failing_ = archive_dead_ = false;
}

void Episode::replace() {
  note("replace");
  ++tally_.coverage["replacements"];
  // A used device holds old pages of this very volume, with good checksums.
  auto device =
      one_in(2) ? earlier_data_->clone() : std::make_shared<MemoryDevice>("data", data().size());
  retired_.push_back(machine_.disks().data);
  machine_.set_data(device);
  if (one_in(4))
    machine_.set_trap({any_mutation, dice_.below(7), [this] { machine_.cut_power(); }});
  const Error error = error_of([&] { machine_.volume().replace_data(device); });
  machine_.clear_trap();
  require(error.code() == 0 || machine_.down(), fmt::format("replace failed: {}", error.what()));
  data_faults_ = machine_.down();
  page_faults_ = page_faults_ && machine_.down();
  if (!machine_.down()) return;
  count_fault("power cut in replace");
  recover();
}

void Episode::remount() {
  unmount();
  if (one_in(2)) machine_.cut_power();
  recover();
}

// Left alone, a volume finishes its work and then writes nothing.
void Episode::rest() {
  note("rest");
  machine_.runtime().scheduler.run_for(60s);
  const VolumeStatus status = machine_.volume().status();
  require(status.state != VolumeState::kRestoring && status.restart.pages_pending == 0 &&
              status.archive.lag_bytes == 0 && status.cache.dirty_bytes == 0,
          "an idle volume leaves work undone:\n" + machine_.runtime().events.text());
  require(status.state == VolumeState::kHealthy || data_faults_,
          "the volume is degraded for no cause:\n" + machine_.runtime().events.text());
  const uint64_t before = machine_.mutations();
  machine_.runtime().scheduler.run_for(10s);
  require(machine_.mutations() == before, "an idle volume keeps writing");
}

void Episode::live(uint64_t steps) {
  for (; steps > 0 && !machine_.down(); --steps) step();
}

void Episode::live_until_trap(Machine::Trap trap) {
  machine_.set_trap(std::move(trap));
  for (int i = 0; i < kMaxStepsToTrap && machine_.trap_is_set(); ++i) step();
  machine_.clear_trap();
}

void Episode::step() {
  testing::ManualRuntime& runtime = machine_.runtime();
  const uint64_t roll = dice_.below(20);
  if (roll < 8) {
    ++tally_.coverage["requests"];
    driver_->step();
  } else if (roll < 10) {
    runtime.clock.advance(std::chrono::milliseconds(dice_.below(6000)));
  } else {
    const auto names = roll < 12 ? runtime.scheduler.jobs() : runtime.scheduler.due();
    if (!names.empty()) run_job(names[dice_.below(names.size())]);
  }
  if (interleaved_failure_) std::rethrow_exception(interleaved_failure_);
}

void Episode::run_job(const std::string& name) {
  note("job " + name);
  running_jobs_.push_back(name);
  machine_.runtime().scheduler.run(name);
  running_jobs_.pop_back();
}

// Does, in the middle of a job's I/O, what another thread could do meanwhile. On one thread that is
// only what needs no lock that the job holds.
void Episode::interleave(Role role, const Io& io) {
  if (running_jobs_.size() != 1 || interleaving_ || role == Role::kLog || !one_in(3)) return;
  const std::string job = running_jobs_.front();
  const bool page_write = role == Role::kData && io.mutates() && (!io.durable || io.size == 0);
  const bool run_write = io.kind == IoKind::kPublish && (job == "archive" || job == "merge");
  if (!page_write && !run_write) return;
  std::vector<std::string> others{"log", "checkpoint"};
  if (job != "archive") others.emplace_back("archive");
  if (job != "merge") others.emplace_back("merge");
  if (job == "restore" || run_write) others.emplace_back("clean");
  if (job == "archive" || job == "merge") others.emplace_back("restore");

  interleaving_ = true;
  ++tally_.coverage["interleavings"];
  try {
    for (uint64_t count = 1 + dice_.below(6); count > 0 && !machine_.down(); --count) {
      machine_.runtime().clock.advance(std::chrono::milliseconds(dice_.below(3000)));
      if (!has_room_for_request()) break;
      const bool request = one_in(3) && job != "reclaim";
      request ? driver_->step() : run_job(others[dice_.below(others.size())]);
    }
  } catch (...) {
    interleaved_failure_ = std::current_exception();
  }
  interleaving_ = false;
}

// Otherwise it might have to make room, and wait for the job that it has interrupted.
bool Episode::has_room_for_request() {
  const VolumeStatus status = machine_.volume().status();
  return status.cache.size_bytes > status.cache.dirty_bytes + (3 * kMiB) &&
         status.log.size_bytes > status.log.used_bytes + (4 * kMiB);
}

void Episode::unmount() {
  note("unmount");
  count_work();
  driver_->fsync();
  machine_.unmount();
}

void Episode::recover() {
  if (machine_.mounted()) count_work();
  machine_.restart(one_in(4) ? dice_.below(2) : dice_.next());
  mount();
  audit(machine_.disks().clone(), page_faults_, [&](FileSystem& fs) { driver_->recovered(fs); });
  driver_->attach(machine_.fs());
}

void Episode::mount() {
  for (;;) {
    note("mount");
    if (one_in(5)) {
      const auto crash = [this] { one_in(3) ? machine_.kill() : machine_.cut_power(); };
      machine_.set_trap({any_mutation, dice_.below(8), crash});
    }
    const Error error = error_of([&] { machine_.mount(choose_options()); });
    machine_.clear_trap();
    if (!machine_.down()) {
      require(error.code() == 0, fmt::format("mount failed: {}", error.what()));
      return;
    }
    count_fault("crash in restart");
    machine_.restart(dice_.next());
  }
}

VolumeOptions Episode::choose_options() {
  VolumeOptions options{.cache_bytes = one_in(2) ? 8 * kMiB : dice_.below(kMiB),
                        .eager_recovery = one_in(6),
                        .warm_restart = !one_in(4)};
  options.restore = {uint64_t{32} << dice_.below(4), 1 + dice_.below(2), 1 + dice_.below(4)};
  options.archive.sort_bytes = 3 * kMiB;
  if (one_in(4)) return options;
  options.archive.block_bytes = 8 * kKiB;
  options.archive.leaf_blocks = 4;
  options.archive.part_bytes = 64 * kKiB << dice_.below(5);
  options.archive.merge_step_bytes = 32 * kKiB << dice_.below(5);
  options.archive.run_target = 2 + dice_.below(8);
  return options;
}

void Episode::count_work() {
  const VolumeStatus status = machine_.volume().status();
  tally_.coverage["foster children"] += status.tree.foster_children;
  tally_.coverage["node merges"] += status.tree.merges;
  tally_.coverage["run merges"] += status.archive.merges;
  tally_.coverage["pages repaired"] += status.pages_repaired;
  tally_.coverage["pages rebuilt"] += status.pages_rebuilt;
  tally_.coverage["pages prefetched"] += status.restart.pages_prefetched;
  tally_.coverage["segments on demand"] += status.restore.segments_on_demand;
}

bool Episode::excuses(std::string_view request, const Error& error) {
  const bool reads = request.starts_with("read") || request.starts_with("seek") ||
                     request.starts_with("lookup") || request.starts_with("getattr");
  if (error.code() == ENOSPC) {
    ++tally_.coverage["requests refused for space"];
    return !reads && (archive_failing_ || (tight_ && !request.starts_with("remove")));
  }
  if (error.code() == EROFS)
    return state() == VolumeState::kFailed && (log_failing_ || machine_.down());
  if (error.code() != EIO) return false;
  if (machine_.down() || log_dead_) return true;
  if (request == "fsync") return log_failing_;
  if (!reads) return log_failing_ || archive_failing_;
  // Two members are then at fault.
  return archive_dead_ && (page_faults_ || data_state() != MemberState::kCurrent || data_faults_);
}

// What would be left if the power went now, and perhaps the data device with it.
void Episode::check() {
  Disks copy = machine_.disks().clone();
  copy.power_cut(dice_.next());
  if (one_in(3)) copy.data = nullptr;
  note(copy.data ? "audit" : "audit without the data device");
  const VolumeState found =
      audit(copy, page_faults_, [&](FileSystem& fs) { driver_->check_prefix(fs); });
  require(found != VolumeState::kDegraded || data_faults_ || !copy.data,
          "the data device is rejected for no cause");
  if (one_in(8)) driver_->compare_all();
}

void Episode::note(const std::string& what) const {
  if (!trace_) return;
  fmt::print("{:{}}{}\n", "", 2 * running_jobs_.size(), what);
}

void Episode::count_fault(const std::string& kind) {
  note("FAULT: " + kind);
  ++tally_.faults[kind];
}

}  // namespace

uint64_t Tally::fault_count() const {
  uint64_t count = 0;
  for (const auto& [kind, times] : faults) count += times;
  return count;
}

void run_episode(uint64_t seed, Tally& tally, bool trace) { Episode(seed, tally, trace).run(); }

}  // namespace fosterfs::sim
