#include "tests/sim/audit.h"

#include "fs/check/check.h"
#include "fs/history/past.h"
#include "fs/offline/offline_restore.h"
#include "tests/fs/posix/model.h"

namespace fosterfs::sim {
namespace {

archive::Point find_point(const archive::Snapshot& snapshot, const std::string& mark) {
  if (mark.empty()) return {snapshot.archive().end()};
  const std::vector<archive::Point> marks = snapshot.marks();
  const auto found = std::ranges::find(marks, mark, &archive::Point::mark);
  require(found != marks.end(), "the archive has lost the mark " + mark);
  return *found;
}

}  // namespace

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

void audit_past(const testing::MemoryStore& archive, const std::string& mark,
                FunctionRef<void(FileSystem&)> inspect) {
  const auto snapshot = std::make_shared<archive::Snapshot>(archive.clone());
  const archive::Point point = find_point(*snapshot, mark);
  testing::ManualRuntime runtime;
  Volume volume(members_as_of(snapshot, point), {.read_only = true, .as_of = point},
                runtime.runtime());
  inspect(txn::Manager(volume.store(), {}, runtime.runtime()).files());
  require(check_volume(volume).clean(), "fsck finds problems in the past");
}

std::optional<std::string> describe_past(const testing::MemoryStore& archive,
                                         const std::string& mark) try {
  const auto snapshot = std::make_shared<archive::Snapshot>(archive.clone());
  // The file that is lost may be the one that holds the mark.
  if (std::ranges::count(snapshot->marks(), mark, &archive::Point::mark) == 0) return std::nullopt;
  const archive::Point point = find_point(*snapshot, mark);
  testing::ManualRuntime runtime;
  Volume volume(members_as_of(snapshot, point), {.read_only = true, .as_of = point},
                runtime.runtime());
  return testing::describe(txn::Manager(volume.store(), {}, runtime.runtime()).files());
} catch (const Error&) {
  return std::nullopt;
}

void audit_restore(const testing::MemoryStore& archive, FunctionRef<void(FileSystem&)> inspect,
                   Device* log) {
  const auto snapshot = std::make_shared<archive::Snapshot>(archive.clone());
  if (log != nullptr) add_log_tail(*snapshot, *log, std::make_shared<testing::MemoryStore>("tail"));
  testing::ManualRuntime runtime;
  OfflineRestore restore(snapshot, find_point(*snapshot, ""), runtime.runtime());
  const Disks disks = Disks::blank(restore.least_data_bytes(), 1);
  const Superblock volume = begin_format(disks.members(), {.volume = {{5}}, .log_salt = 6});
  RestoreObserver observer;
  require(restore.run(disks.members(), volume, observer) == 0, "a restore loses pages");
  require(audit(disks, {}, inspect) == VolumeState::kHealthy, "a restored volume is not healthy");
}

}  // namespace fosterfs::sim
