// Members that went back to a snapshot, or come from another copy of the volume.
#include <sys/stat.h>

#include "tests/sim/events.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

// A copy of those disks, after a mount that has changed something.
Disks used_copy(const Disks& disks, const VolumeOptions& options, uint32_t mode) {
  Machine machine(disks.clone());
  machine.runtime().clock.advance(std::chrono::seconds(mode));
  machine.mount(options);
  machine.fs().setattr(kRootInode, {.mode = mode});
  machine.unmount();
  return machine.disks().clone();
}

void require_refused(Disks mixed, const VolumeOptions& options) {
  Machine machine(std::move(mixed));
  const Error error = testing::error_of([&] { machine.mount(options); });
  require(error.code() == ESTALE,
          fmt::format("members that do not belong together are not refused: {}", error.what()));
  require(machine.mutations() == 0, "a refused mount has written to a member");
}

}  // namespace

// All of this happens to copies. The snapshot is of a mounted volume, or of an unmounted one.
void Episode::mix_members() {
  if (!data_is_whole() || !archive_is_whole() || faults.tight) return;
  const bool is_mounted = one_in(2);
  if (!is_mounted) unmount();
  const Disks snapshot = machine.disks().clone();
  if (!is_mounted) recover();
  snapshot.power_cut(dice.next());

  Disks other;
  Disks mixed;
  if (one_in(2)) {
    count_fault("members from a diverged copy");
    other = used_copy(snapshot, choose_options(), 0700);
    mixed = used_copy(snapshot, choose_options(), 0750);
  } else {
    count_fault("log rolled back");
    // The volume goes on in the same mount, if the snapshot was of that.
    machine.fs().forget(machine.fs().tmpfile(kRootInode, S_IFREG, {}).inode, 1);
    rest();
    other = machine.disks().clone();
    mixed = snapshot;
  }
  const uint64_t swapped = dice.below(3);
  if (swapped != 0) mixed.data = other.data;
  if (swapped != 1) mixed.archive = other.archive;
  note(std::array{"the archive", "the data device", "both copies"}.at(swapped));
  require_refused(mixed, choose_options());
}

}  // namespace fosterfs::sim
