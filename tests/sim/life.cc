#include "tests/sim/life.h"

#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using testing::error_of;

constexpr uint64_t kTightBytes = 4 * kMiB;
constexpr uint64_t kRoomyBytes = 32 * kMiB;
constexpr int kMaxStepsToTrap = 60;
constexpr std::array kInterruptedJobs{"clean", "restore", "archive", "merge", "reclaim", "redo"};

// With room for a replacement to be smaller.
constexpr uint64_t kLogBytes = kMinLogBytes + kMiB;

Disks format(bool tight, bool mirrored) {
  static const std::array kFormatted{
      Disks::format(kRoomyBytes, 1, kLogBytes), Disks::format(kRoomyBytes, 2, kLogBytes),
      Disks::format(kTightBytes, 1, kLogBytes), Disks::format(kTightBytes, 2, kLogBytes)};
  return kFormatted.at((tight ? 2 : 0) + (mirrored ? 1 : 0)).clone();
}

}  // namespace

Life::Life(uint64_t seed, Tally& its_tally, bool trace)
    : dice(seed),
      tally(its_tally),
      faults{.tight = one_in(6)},
      machine(format(faults.tight, one_in(3))),
      trace_(trace) {
  machine.observe([this](Role role, const Io& io) { interleave(role, io); });
  machine.mount(choose_options());
  start_anew();
}

void Life::start_anew() {
  FileSystem& fs = machine.fs();
  for (const std::string& name : fs.listxattr(kRootInode)) fs.removexattr(kRootInode, name);
  fs.fsync();
  driver_.emplace(dice.next(), machine.fs(), machine.runtime().clock,
                  [this](std::string_view what, const Error& why) { return excuses(what, why); });
}

MemberState Life::state_of(Role role) {
  for (const MemberStatus& status : machine.volume().status().members) {
    if (status.member.role == role && status.member.state != MemberState::kCurrent)
      return status.member.state;
  }
  return MemberState::kCurrent;
}

bool Life::may_be_at_fault(Role role) const {
  if (role == Role::kData) return faults.data || faults.former;
  return role == Role::kLog ? faults.log : faults.archive;
}

void Life::follow_members() {
  const VolumeStatus status = machine.volume().status();
  std::vector<Member> listed;
  listed.reserve(status.members.size());
  for (const MemberStatus& each : status.members) listed.push_back(each.member);
  machine.rewire([&](Disks& disks) { disks.choose(listed); });
  if (faults.former && listed.front().path == former_path_) faults.pages = faults.data = true;
  const bool former_works =
      status.former_data && status.former_data->state == MemberState::kCurrent;
  former_path_ = former_works ? status.former_data->path : "";
  faults.former = faults.former && status.former_data;
}

// A replace that has failed may yet count after a crash, so this waits for a mount.
void Life::unplug_unlisted() {
  const std::optional<Member> former = machine.volume().status().former_data;
  machine.rewire([&](Disks& disks) {
    std::erase_if(disks.other_data,
                  [&](const auto& device) { return !former || device->path() != former->path; });
    disks.other_archives.clear();
  });
}

void Life::end() {
  if (machine.mounted()) count_work();
  tally.digest = (tally.digest * 31) + machine.digest();
}

void Life::live(uint64_t steps) {
  for (; steps > 0 && !machine.down(); --steps) step();
}

void Life::live_until_trap(Machine::Trap trap) {
  machine.set_trap(std::move(trap));
  for (int i = 0; i < kMaxStepsToTrap && machine.trap_is_set(); ++i) step();
  machine.clear_trap();
}

void Life::step() {
  testing::ManualRuntime& runtime = machine.runtime();
  const uint64_t roll = dice.below(20);
  if (roll < 8) {
    ++tally.coverage["requests"];
    driver_->step();
  } else if (roll < 10) {
    runtime.clock.advance(std::chrono::milliseconds(dice.below(6000)));
  } else {
    const auto names = roll < 12 ? runtime.scheduler.jobs() : runtime.scheduler.due();
    if (!names.empty()) run_job(names[dice.below(names.size())]);
  }
  if (interleaved_failure_) std::rethrow_exception(interleaved_failure_);
}

void Life::run_job(const std::string& name) {
  note("job " + name);
  running_jobs_.push_back(name);
  machine.runtime().scheduler.run(name);
  running_jobs_.pop_back();
}

// Does, in the middle of a job's I/O, what another thread could do meanwhile. On one thread that is
// only what needs no lock that the job holds.
void Life::interleave(Role role, const Io& io) {
  if (running_jobs_.size() != 1 || interleaving_ || role == Role::kLog || !one_in(3)) return;
  const std::string job = running_jobs_.front();
  const bool page_write = role == Role::kData && io.mutates() && (!io.durable || io.size == 0);
  const bool run_write = io.kind == IoKind::kPublish && (job == "archive" || job == "merge");
  if (std::ranges::count(kInterruptedJobs, job) == 0) return;
  if (!page_write && !run_write) return;
  std::vector<std::string> others{"log", "checkpoint"};
  if (job != "archive") others.emplace_back("archive");
  if (job != "merge") others.emplace_back("merge");
  if ((job == "restore" && io.kind != IoKind::kFlush) || run_write) others.emplace_back("clean");
  if (job == "archive" || job == "merge") others.emplace_back("restore");

  interleaving_ = true;
  ++tally.coverage["interleavings"];
  try {
    for (uint64_t count = 1 + dice.below(6); count > 0 && !machine.down(); --count) {
      machine.runtime().clock.advance(std::chrono::milliseconds(dice.below(3000)));
      if (!has_room_for_request()) break;
      const bool request = one_in(3) && job != "reclaim";
      request ? driver_->step() : run_job(others[dice.below(others.size())]);
    }
  } catch (...) {
    interleaved_failure_ = std::current_exception();
  }
  interleaving_ = false;
}

// Otherwise it might have to make room, and wait for the job that it has interrupted.
bool Life::has_room_for_request() {
  const VolumeStatus status = machine.volume().status();
  return status.archive.full == 0 && !faults.archive_is_limited && !faults.lacks_space &&
         !faults.lacks_resources &&
         status.cache.size_bytes > status.cache.dirty_bytes + (3 * kMiB) &&
         status.log.size_bytes > status.log.used_bytes + (4 * kMiB);
}

void Life::unmount() {
  note("unmount");
  count_work();
  driver_->fsync();
  machine.unmount();
}

void Life::recover() {
  if (machine.mounted()) count_work();
  machine.restart(one_in(4) ? dice.below(2) : dice.next());
  mount();
  follow_members();
  unplug_unlisted();
  audit(machine.disks().clone(), allowed(), [&](FileSystem& fs) { driver_->recovered(fs); });
  driver_->attach(machine.fs());
}

void Life::mount() {
  for (;;) {
    note("mount");
    if (one_in(5)) {
      const auto crash = [this] { one_in(3) ? machine.kill() : machine.cut_power(); };
      machine.set_trap({any_mutation, dice.below(8), crash});
    }
    const Error error = error_of([&] { machine.mount(choose_options()); });
    machine.clear_trap();
    if (!machine.down()) {
      require(error.code() == 0, fmt::format("mount failed: {}", error.what()));
      return;
    }
    count_fault("crash in restart");
    machine.restart(dice.next());
  }
}

VolumeOptions Life::choose_options() {
  VolumeOptions options{.cache_bytes = one_in(2) ? 8 * kMiB : dice.below(kMiB),
                        .eager_recovery = one_in(6),
                        .warm_restart = !one_in(4)};
  options.find_refs = txn::data_refs;
  options.restore = {uint64_t{32} << dice.below(4), 1 + dice.below(2), 1 + dice.below(4)};
  options.archive.sort_bytes = 3 * kMiB;
  if (one_in(4)) return options;
  options.archive.block_bytes = 8 * kKiB;
  options.archive.leaf_blocks = 4;
  options.archive.part_bytes = 64 * kKiB << dice.below(5);
  options.archive.merge_step_bytes = 32 * kKiB << dice.below(5);
  options.archive.run_target = 2 + dice.below(8);
  return options;
}

void Life::count_work() {
  const VolumeStatus status = machine.volume().status();
  tally.coverage["foster children"] += status.tree.foster_children;
  tally.coverage["node merges"] += status.tree.merges;
  tally.coverage["folds"] += status.archive.folds;
  tally.coverage["run merges"] += status.archive.merges;
  tally.coverage["pages repaired"] += status.pages_repaired;
  tally.coverage["pages rebuilt"] += status.pages_rebuilt;
  tally.coverage["pages prefetched"] += status.restart.pages_prefetched;
  tally.coverage["segments on demand"] += status.restore.segments_on_demand;
}

bool Life::excuses(std::string_view request, const Error& error) {
  const bool reads = request.starts_with("read") || request.starts_with("seek") ||
                     request.starts_with("lookup") || request.starts_with("getattr");
  if (faults.lacks_resources && error.is_shortage()) return true;
  if (faults.lacks_space && error.is_shortage()) return !reads;
  if (error.code() == ENOSPC) {
    ++tally.coverage["requests refused for space"];
    const bool is_tight = faults.tight || faults.archive_is_limited;
    return !reads && (faults.archive_fails || (is_tight && !request.starts_with("remove")));
  }
  if (error.code() == EROFS)
    return state() == VolumeState::kFailed && (faults.log_fails || machine.down());
  if (error.code() != EIO) return false;
  if (machine.down() || faults.log_is_dead) return true;
  if (request == "fsync") return faults.log_fails;
  if (!reads) return faults.log_fails || faults.archive_fails;
  // Two members are then at fault.
  return faults.archive_is_dead &&
         (faults.pages || state_of(Role::kData) != MemberState::kCurrent || faults.data);
}

void Life::check() {
  audit_copy();
  if (one_in(8)) driver_->compare_all();
}

// What would be left if the power went now, and perhaps a device with it.
void Life::audit_copy() {
  follow_members();
  machine.check_write_ahead();
  Disks copy = machine.disks().clone();
  copy.power_cut(dice.next());
  const bool lose_data = one_in(3) && archive_is_whole();
  // A log whose replace has failed is plugged in, and is no mirror.
  const bool is_mirrored = copy.logs.size() == 2 && machine.volume().status().members.size() == 4;
  const bool lose_log = !lose_data && is_mirrored && !faults.log && one_in(2);
  if (lose_data) {
    copy.choose_by_logs();
    copy.data = nullptr;
    if (one_in(2)) copy.other_data.clear();
  }
  if (lose_log) copy.logs.erase(copy.logs.begin() + static_cast<ptrdiff_t>(dice.below(2)));
  note(fmt::format("audit{}{}", lose_data ? " without data" : "", lose_log ? " with one log" : ""));
  const VolumeState found =
      audit(copy, allowed(), [&](FileSystem& fs) { driver_->check_prefix(fs); });
  require(found != VolumeState::kDegraded || may_be_degraded() || lose_data || lose_log,
          "a member is rejected for no cause");
}

void Life::note(const std::string& what) {
  if (!trace_) return;
  const auto events = machine.runtime().events.all();
  for (; events_traced_ < events.size(); ++events_traced_) {
    fmt::print("> {}\n", events[events_traced_].message);
  }
  fmt::print("{:{}}{}\n", "", 2 * running_jobs_.size(), what);
}

void Life::count_fault(const std::string& kind) {
  note("FAULT: " + kind);
  ++tally.faults[kind];
}

}  // namespace fosterfs::sim
