// `fosterfs backup`.
#include "archive/backup/backup.h"

#include <archive/format/lacks_pages.h>

#include "archive/format/identity.h"
#include "fs/control/client.h"
#include "fs/history/history.h"
#include "fs/host/archive_folder.h"
#include "fs/host/child_call.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "fs/members/lineage_check.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"
#include "tools/cli/activity.h"
#include "tools/cli/console.h"
#include "tools/cli/exit_status.h"
#include "tools/cli/listing.h"
#include "tools/cli/moment.h"
#include "tools/commands/archive_copy.h"
#include "tools/commands/archive_source.h"
#include "tools/commands/history.h"

namespace fosterfs {
namespace {

constexpr Duration kArchivePatience = std::chrono::seconds(5);
constexpr const char* kOrderHint = "the order is `fosterfs backup SOURCE DEST`";

// An archive that has fallen behind is still worth copying, unless it hangs or is not yet whole.
void require_copyable(const ArchiveSource& source) {
  if (source.shortfall.empty()) return;
  const bool filling = source.status && source.status->member(Role::kArchive).member.state ==
                                            MemberState::kRestoring;
  const auto look = [&] {
    return archive::read_identity(*read_archive(source.archive.path)).label;
  };
  if (filling || !ChildCall(look).await(Deadline(kArchivePatience))) {
    fail(EIO, "nothing was backed up: {}", source.shortfall);
  }
}

// With the operands swapped, the source is a backup, and the destination a part of its volume.
void require_outside_volume(const std::string& destination, const VolumeId& volume) {
  const bool exists = path_kind(destination) != PathKind::kMissing;
  const std::optional<MountEntry> mount = find_mount(exists ? destination : parent_of(destination));
  if (mount && ask_daemon(mount->mount_point).volume.volume == volume) {
    refuse_inside_mount(destination, mount->mount_point);
  }
  if (const std::optional<std::string> log = find_log_of_archive(destination)) {
    fail(EINVAL, "{} is the archive of the volume whose log is {}; choose another folder: {}",
         destination, *log, kOrderHint);
  }
}

// Nothing else would ever merge or fold it. Its history is counted back from its last change.
void keep_bounded(archive::Archive& copy, WallTime last_change, EventSink& events) try {
  archive::Retention retention = retention_of(copy.volume(), last_change);
  retention.limit = 0;
  while (copy.fold_step(retention) || copy.merge_step()) Activity::check();
} catch (const Error& error) {
  events.report(Severity::kWarning,
                fmt::format("the backup is copied, but not compacted: {}", error.what()));
}

std::vector<std::string> find_damage(const ArchiveSource& source, const archive::Archive& copy) {
  std::vector<std::string> damage = copy.problems();
  if (archive::lacks_pages(*read_archive(source.archive.path))) {
    damage.emplace_back(
        "the archive lacks pages that are in use, so the backup does too; see fosterfs status");
  }
  if (!source.status) return damage;
  if (!source.status->damaged_files.empty() || source.status->damaged_files_omitted != 0) {
    damage.emplace_back(
        "the volume has damaged files, which the backup may lack too; see fosterfs status");
  }
  return damage;
}

}  // namespace

int run_backup(const HistoryArguments& arguments, EventSink& events) {
  const std::string destination = absolute_path(arguments.destination);
  if (is_mount_point(destination)) {
    fail(EINVAL, "{} is where a fosterfs volume is mounted, so it cannot hold a backup; {}",
         destination, kOrderHint);
  }
  const ArchiveSource source = sync_source(arguments.target);
  require_copyable(source);
  require_elsewhere(destination, source.archive);
  const archive::Snapshot snapshot(read_archive(source.archive.path));
  require_outside_volume(destination, snapshot.archive().volume().volume);
  const archive::Point end = last_moment(snapshot, SystemClock().now());
  const std::string shortfall =
      find_missing_end(source, snapshot.archive()).value_or(source.shortfall);

  const auto store = open_directory_store(destination, {.create = true});
  require_backup_of(snapshot.archive(), *store);
  archive::Backup backup(snapshot.archive(), *store);
  run_with_progress(backup, "backing up");
  make_archive_private(destination);
  print_line(fmt::format("Copied and verified {}. {} holds the volume {}as of {}.",
                         format_size(backup.bytes_copied()), destination,
                         shortfall.empty() ? "" : "only ", format_time(end.time)));
  keep_bounded(backup.destination(), end.time, events);

  std::vector<std::string> problems = find_damage(source, backup.destination());
  const bool damaged = !problems.empty();
  if (!shortfall.empty()) problems.push_back("the backup is incomplete: " + shortfall);
  for (const std::string& problem : problems) events.report(Severity::kError, problem);
  if (arguments.json) {
    Listing out(/*json=*/true);
    out.field("path", destination);
    out.field("bytes_copied", backup.bytes_copied());
    out.field("as_of", end.time);
    out.list("problems", problems);
    out.finish();
  }
  if (damaged) return kExitDamage;
  return problems.empty() ? kExitDone : kExitFailed;
}

}  // namespace fosterfs
