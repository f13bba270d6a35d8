// Shortages of every kind, on every member.
#include "fs/history/history.h"
#include "tests/sim/events.h"
#include "tests/sim/scratch_file.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using namespace std::chrono_literals;
using testing::error_of;
using testing::MemoryMember;

struct Lack {
  const char* name;
  int code;
  bool is_of_space = false;
};

constexpr std::array<Lack, 6> kLacks{{{"space", ENOSPC, true},
                                      {"quota", EDQUOT, true},
                                      {"memory", ENOMEM},
                                      {"descriptors", EMFILE},
                                      {"threads", EAGAIN},
                                      {"io_uring workers", ECANCELED}}};

bool needs_space(const Io& io) {
  return io.mutates() && io.kind != IoKind::kRemove && io.kind != IoKind::kRecover;
}

}  // namespace

// No shortage costs a member, and service resumes by itself.
void Episode::shortage() {
  const Lack lack = kLacks.at(dice.below(kLacks.size()));
  const Role victim = std::array{Role::kData, Role::kLog, Role::kArchive}.at(dice.below(3));
  // A process that lacks memory, descriptors or threads lacks them for all members.
  const bool hits_all = !lack.is_of_space && one_in(3);
  const MemoryMember* spared = one_in(2) ? nullptr : machine.disks().logs.front().get();
  if (machine.disks().logs.size() < 2) spared = nullptr;
  const uint64_t odds = one_in(2) ? 1 : 2 + dice.below(6);
  count_fault(fmt::format("shortage of {}", lack.name));
  note(fmt::format("on the {}, one I/O in {}", hits_all ? "whole" : role_name(victim), odds));

  (lack.is_of_space ? faults.lacks_space : faults.lacks_resources) = true;
  machine.set_obstacle([&](MemoryMember& member, Role role, const Io& io) {
    if ((role != victim && !hits_all) || &member == spared) return;
    if ((lack.is_of_space && !needs_space(io)) || !one_in(odds)) return;
    // The writes that a failed flush was to cover may be lost.
    if (io.kind == IoKind::kFlush && role == Role::kData) member.power_cut(dice.next());
    fail(lack.code, "the {} is short of {}", role_name(role), lack.name);
  });
  live(dice.below(one_in(4) ? 200 : 30));
  if (one_in(6)) write_burst();
  if (one_in(2)) try_operation();
  live(dice.below(30));
  audit_copy();
  const bool crashes = one_in(4);
  if (crashes) mount_in_shortage();
  machine.set_obstacle({});
  faults.lacks_space = faults.lacks_resources = false;
  if (crashes) recover();
  keep_current_logs();
  check_service_resumes();
}

// Enough to use up the cache and the ring.
void Episode::write_burst() {
  note("a burst of writes");
  const Error error = error_of([&] {
    ScratchFile hot(machine.fs());
    for (uint64_t piece = 0; piece < 48; ++piece) hot.write_piece(faults.tight ? 0 : piece % 24);
  });
  require(error.code() == 0 || excuses("write", error),
          fmt::format("a burst of writes failed: {}", error.what()));
}

void Episode::mount_in_shortage() {
  note("mount in a shortage");
  ++tally.coverage["mounts in a shortage"];
  one_in(2) ? machine.kill() : machine.cut_power();
  machine.restart(dice.next());
  const Error error = error_of([&] { machine.mount(choose_options()); });
  require(error.code() == 0 || excuses("mount", error),
          fmt::format("a mount takes a shortage for something else: {}", error.what()));
  if (machine.mounted()) machine.runtime().scheduler.run_for(5s);
}

void Episode::check_service_resumes() {
  machine.runtime().scheduler.run_for(10s);
  const std::string events = machine.runtime().events.text();
  const VolumeStatus status = machine.volume().status();
  for (const MemberStatus& listed : status.members) {
    const Role role = listed.member.role;
    require(listed.member.state != MemberState::kFailed || may_be_at_fault(role),
            fmt::format("a shortage has cost the {}:\n{}", role_name(role), events));
  }
  require(!status.short_member, "a shortage is still reported after its end:\n" + events);
  const Error error = error_of([&] { ScratchFile(machine.fs()).write_piece(0); });
  require(error.code() == 0 || excuses("write", error),
          fmt::format("writes do not resume after a shortage: {}", error.what()));
  driver().fsync();
}

}  // namespace fosterfs::sim
