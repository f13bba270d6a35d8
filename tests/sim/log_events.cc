// What befalls the log and its mirror.
#include <utility>

#include "fs/history/history.h"
#include "fs/offline/format.h"
#include "fs/offline/lost_log.h"
#include "tests/sim/audit.h"
#include "tests/sim/events.h"
#include "tests/sim/page_faults.h"
#include "tests/sim/scratch_file.h"

namespace fosterfs::sim {

using testing::MemoryDevice;
using testing::MemoryStore;

// A burst laps the ring while some jobs get no turn, so that requests must make their own room.
void Episode::lap_ring() {
  if (faults.tight) return;
  note("a lap of the ring");
  ++tally.coverage["laps of the ring"];
  std::vector<std::string> jobs{"log"};
  for (const char* job : {"clean", "checkpoint", "archive"}) {
    if (one_in(2)) jobs.emplace_back(job);
  }
  ScratchFile hot(machine.fs());
  const uint64_t lap = machine.volume().status().log.size_bytes / ScratchFile::kPieceBytes;
  for (uint64_t pieces = lap + dice.below(8); pieces > 0; --pieces) {
    hot.write_piece(0);
    machine.runtime().clock.advance(std::chrono::milliseconds(dice.below(2000)));
    for (const std::string& job : jobs) run_job(job);
  }
  driver().fsync();
  check();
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
  bool has_failed = false;
  live_until_trap({changes_log, dice.below(4), [&] {
                     has_failed = true;
                     for (const auto& log : logs) log->die(faults.log_is_dead ? EIO : 0);
                     fail(EIO, "one I/O fails");
                   }});
  require(!has_failed || state() == VolumeState::kFailed,
          "rule D3 is broken: a log stays in service after a failed write");
  live(dice.below(20));
  const bool is_one_fault = state() == VolumeState::kFailed && others_are_whole;
  if (is_one_fault) {
    machine.runtime().scheduler.run("rescue");
    audit_past(*machine.disks().archive, "", [&](FileSystem& fs) { driver().check_prefix(fs); });
  }
  const bool replace = is_one_fault && one_in(2);
  bool replaced = false;
  if (replace) {
    const std::shared_ptr<MemoryDevice> device = plug_in_log();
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

// Bits flip in the ring of the only log. The archiver may need those blocks, and then the changes
// are rescued from memory.
void Episode::damage_log() {
  if (machine.disks().logs.size() > 1 || !data_is_whole() || !archive_is_whole()) return;
  if (machine.volume().status().restart.pages_pending > 0) return;
  count_fault("damage in the only log");
  driver().fsync();
  MemoryDevice& log = *machine.disks().logs.front();
  const uint64_t odds = 1 + dice.below(20);
  for (const uint64_t offset : ring_pages(log)) {
    if (one_in(odds)) log.flip_bit(offset + dice.below(kPageSize));
  }
  machine.runtime().scheduler.run_for(std::chrono::seconds(30));
  if (state() != VolumeState::kFailed) return;
  ++tally.coverage["damaged logs replaced"];
  machine.volume().replace_log(plug_in_log());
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
  const std::shared_ptr<MemoryDevice> device = plug_in_log();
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

}  // namespace fosterfs::sim
