// Second faults, which may take the last copy of a page.
#include <set>

#include "tests/sim/events.h"
#include "tests/sim/page_faults.h"
#include "tests/sim/scratch_file.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using namespace std::chrono_literals;
using testing::error_of;
using testing::MemoryMember;
using testing::Model;
using Files = std::set<InodeId>;

struct Reading {
  Files readable;
  std::string errors;  // of the other files, or of the mount
};

// A file may give an error, but never other content.
Reading read_files(FileSystem& fs, const Model& model) {
  Reading reading;
  for (const auto& [inode, node] : model.nodes()) {
    std::string found;
    const Error error = error_of([&, id = inode] { found = testing::describe(fs, id); });
    if (error.code() == EIO || error.code() == kDamaged) {
      reading.errors += fmt::format("inode {}: {}\n", inode, error.what());
      continue;
    }
    require(error.code() == 0 && found == model.describe(inode),
            fmt::format("damage has changed inode {}: {}{}", inode, error.what(), found));
    reading.readable.insert(inode);
  }
  return reading;
}

Reading read_files(const Disks& disks, const Model& model) {
  testing::ManualRuntime runtime;
  try {
    Mount mount(disks, {.read_only = true, .warm_restart = false}, runtime.runtime());
    return read_files(mount.fs, model);
  } catch (const Error& error) {
    return {.errors = error.what()};
  }
}

// Those that the data device holds, or the archive, or the two between them. The volume is at rest,
// so its ring is free to be overwritten, and what lingers there does not count.
Files held_files(const Disks& original, const Model& model) {
  const Disks disks = original.clone();
  for (const auto& log : disks.logs) {
    for (const uint64_t offset : ring_pages(*log)) log->poke(offset, Bytes(kPageSize));
  }
  Disks without_data = disks.clone();
  without_data.data = nullptr;
  Disks without_archive = disks.clone();
  without_archive.archive = nullptr;
  Files files = read_files(disks.clone(), model).readable;
  files.merge(read_files(without_data, model).readable);
  files.merge(read_files(without_archive, model).readable);
  return files;
}

void require_all(const Files& held, const Reading& reading) {
  for (const InodeId inode : held) {
    require(reading.readable.contains(inode),
            fmt::format("inode {} is lost, though a member held it:\n{}", inode, reading.errors));
  }
}

}  // namespace

// Whatever some member still holds stays readable, whatever the operator and the jobs do next. The
// model cannot follow requests on a volume that has lost pages, so this ends the episode.
void Episode::harm_both_copies() {
  if (state_of(Role::kArchive) != MemberState::kCurrent) return;
  if (state_of(Role::kData) == MemberState::kFailed || faults.data) replace_data();
  remount();
  rest();
  follow_members();
  if (state_of(Role::kData) != MemberState::kCurrent) return;
  count_fault("damage in both copies");
  faults.archive = faults.pages = true;
  for (uint64_t count = 1 + dice.below(4); count > 0; --count) damage_run();
  if (one_in(2)) {
    const auto fault = static_cast<PageFault>(dice.below(static_cast<size_t>(PageFault::kCount)));
    note(name_of(fault));
    inflict(fault, data(), *earlier_data_, dice);
  }
  const Model& model = driver().model();
  const Files held = held_files(machine.disks(), model);
  if (held.size() < model.nodes().size()) ++tally.coverage["last copies taken"];
  if (one_in(2)) refuse_data_writes();

  for (uint64_t count = 2 + dice.below(8); count > 0 && machine.mounted(); --count) {
    stir();
    const Disks copy = machine.disks().clone();
    copy.power_cut(dice.next());
    require_all(held, read_files(copy, model));
  }
  if (machine.mounted()) {
    machine.runtime().scheduler.run_for(30s);
    require_all(held, read_files(machine.fs(), model));
  }
  machine.set_obstacle({});
}

// The device can still be read.
void Episode::refuse_data_writes() {
  count_fault("failed data writes beside a damaged archive");
  machine.set_obstacle([victim = machine.disks().data](MemoryMember& member, Role, const Io& io) {
    if (&member == victim.get() && io.mutates()) fail(EIO, "{} takes no writes", victim->path());
  });
}

// Something that changes none of the model's files.
void Episode::stir() {
  const uint64_t roll = dice.below(8);
  if (roll < 4) {
    try_operation();
    keep_current_logs();
  } else if (roll < 7) {
    note("a write, and time");
    error_of([&] { ScratchFile(machine.fs()).write_piece(0); });
    machine.runtime().scheduler.run_for(std::chrono::milliseconds(dice.below(12'000)));
  } else {
    count_fault("power cut with both copies damaged");
    machine.cut_power();
    machine.restart(dice.next());
    // Without its roots or its free-space map, a volume can only be read.
    const Error error = error_of([&] { machine.mount(choose_options()); });
    if (error.code() != 0) return note(fmt::format("no mount: {}", error.what()));
  }
  for (uint64_t steps = dice.below(12); steps > 0; --steps) {
    machine.runtime().scheduler.run_one(dice.next());
  }
  follow_members();
  note("audit");
}

}  // namespace fosterfs::sim
