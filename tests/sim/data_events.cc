// What befalls the data device and its pages.
#include <sys/stat.h>

#include "fs/offline/format.h"
#include "tests/sim/audit.h"
#include "tests/sim/events.h"
#include "tests/sim/page_faults.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {

using testing::error_of;
using testing::MemoryDevice;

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
  const std::shared_ptr<MemoryDevice> device = machine.disks().data;
  device->drop_writes(true);
  live(dice.below(40));
  if (one_in(2)) remount();
  device->drop_writes(false);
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
  if (faults.archive && state_of(Role::kArchive) == MemberState::kCurrent) {
    const std::string problem = machine.volume().status().members.back().problem;
    require(problem.empty(), "a scrub does not lead to a mended archive: " + problem);
    remount();  // until then, a power cut may bring back a run that was deleted
    faults.archive = false;
  }
  follow_members();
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
  machine.rewire([](Disks& disks) { disks.choose_by_logs(); });
  const std::shared_ptr<MemoryDevice> device = machine.disks().data;
  machine.rewire([](Disks& disks) { disks.data = nullptr; });
  recover();
  live(dice.below(20));
  machine.rewire([&](Disks& disks) { disks.plug_in(device); });
}

// A working device may be replaced beside a damaged archive, since it stays until the end.
void Episode::replace_data() {
  follow_members();
  if (state_of(Role::kArchive) != MemberState::kCurrent) return;
  uint64_t size = machine.volume().status().total_bytes;
  if (one_in(6)) size = kMinDataBytes;
  const auto device = std::make_shared<MemoryDevice>(fresh_path(), size);
  // A used device holds old pages of this very volume, with good checksums.
  const bool used = one_in(2) && earlier_data_->size() <= size;
  if (used) device->roll_back(*earlier_data_);
  machine.rewire([&](Disks& disks) { disks.plug_in(device); });
  bool refused = false;
  const bool ended = command("replace of data", 9, [&] {
    const Error error = error_of([&] { machine.volume().replace_data(device); });
    refused = error.code() == EINVAL && size == kMinDataBytes && device->stats().bytes_written == 0;
    if (error.code() != 0 && !refused) throw Error(error);
  });
  if (!refused) {
    faults.tight = faults.tight || size == kMinDataBytes;
    faults.former = faults.former || faults.pages || faults.data;
    if (ended) faults.data = faults.pages = false;
  }
  if (ended) return follow_members();
  if (archive_is_whole() && one_in(2)) {
    // The old device is gone, so the new one is offered even if the log does not list it yet.
    machine.restart(dice.next());
    machine.rewire([](Disks& disks) { disks.other_data.clear(); });
    faults.data = true;
    faults.pages = faults.pages || used;  // it may pass for the old device
  }
  recover();
}

// Each step of the restore meets changes that the log does not hold yet.
void Episode::crash_in_restore() {
  replace_data();
  while (state_of(Role::kData) == MemberState::kRestoring && !one_in(30)) {
    driver().fsync();
    for (uint64_t count = 1 + dice.below(6); count > 0; --count) driver().step();
    run_job("restore");
  }
  machine.cut_power();
  count_fault("power cut after a step of restore");
  recover();
}

// On a copy of the volume. The restore skips the pages of a file whose deletion the crash may undo.
void Episode::delete_in_restore() {
  if (faults.tight || !archive_is_whole()) return;
  count_fault("power cut after a delete in restore");
  machine.volume().sync();
  Machine copy(machine.disks().clone());
  copy.mount(choose_options());
  const InodeId file = copy.fs().mknod(kRootInode, "deleted", S_IFREG | 0600, {}).inode;
  copy.fs().write(file, 0, Bytes(kMaxWriteSize, 1));
  copy.runtime().scheduler.run_for(std::chrono::seconds(30));

  const auto device = std::make_shared<MemoryDevice>("new", copy.volume().status().total_bytes);
  copy.rewire([&](Disks& disks) { disks.plug_in(device); });
  copy.volume().replace_data(device);
  for (uint64_t steps = dice.below(3); steps > 0; --steps) copy.runtime().scheduler.run("restore");
  copy.fs().setattr(file, {.size = 0});
  while (copy.volume().is_restoring()) copy.runtime().scheduler.run("restore");
  copy.cut_power();
  copy.restart(dice.next());
  audit(copy.disks(), {}, [](FileSystem&) {});
}

void Episode::cancel_replace() {
  one_in(3) ? replace_archive() : replace_data();
  live(dice.below(6));
  if (state() != VolumeState::kRestoring) return;
  follow_members();
  const std::optional<Member> former = machine.volume().status().former_data;
  if (!command("cancel of a replace", 2, [&] { try_cancel(); })) return recover();
  require(state() != VolumeState::kRestoring, "a cancelled replace goes on");
  if (!former || former->state != MemberState::kCurrent) return;
  require(machine.volume().status().members.front().member.path == former->path,
          "a cancelled replace does not return to the working device");
}

// The archive must then stand in for the device, whatever damage it had.
void Episode::fail_data() {
  if (state_of(Role::kData) != MemberState::kCurrent) return;
  if (one_in(2)) archive_damage();
  const bool may_be_refused = state_of(Role::kArchive) != MemberState::kCurrent;
  const bool ended = command("fail of data", 20, [&] {
    const Error error = error_of([&] { try_fail_data(); });
    if (error.code() != 0 && (error.code() != EBUSY || !may_be_refused)) throw Error(error);
  });
  if (!ended) recover();
}

void Episode::grow() {
  if (faults.data || machine.volume().status().former_data) return;
  const uint64_t size = machine.volume().status().total_bytes + dice.below(40 * kMiB);
  if (size < 100 * kMiB && !command("grow", 4, [&] { machine.volume().grow(size); })) recover();
}

}  // namespace fosterfs::sim
