#include "tests/sim/audit.h"

#include "fs/check/check.h"

namespace fosterfs::sim {

VolumeState audit(const Disks& disks, Allowed allowed, FunctionRef<void(FileSystem&)> inspect) {
  testing::ManualRuntime runtime;
  Mount mount(disks, {.read_only = true, .warm_restart = false}, runtime.runtime());
  inspect(mount.fs);

  const CheckReport report = check_volume(mount.volume);
  std::string problems;
  for (const std::string& problem : report.problems) problems += "\n" + problem;
  require(report.clean(), "fsck finds problems:" + problems);

  const VolumeStatus status = mount.volume.status();
  const std::string events = runtime.events.text();
  require(status.pages_lost == 0, "pages are lost:\n" + events);
  require(allowed.page_faults || status.pages_repaired == 0,
          "pages need repair for no cause:\n" + events);
  require(allowed.archive_faults || status.members.back().problem.empty(),
          "the archive is not whole: " + status.members.back().problem);
  require(status.state != VolumeState::kHealthy || allowed.page_faults || status.pages_rebuilt == 0,
          "a healthy data device lacks pages");
  return status.state;
}

}  // namespace fosterfs::sim
