// `fosterfs backup`.
#include "archive/backup/backup.h"

#include "fs/history/history.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"
#include "tools/cli/activity.h"
#include "tools/cli/console.h"
#include "tools/cli/exit_status.h"
#include "tools/cli/listing.h"
#include "tools/cli/moment.h"
#include "tools/commands/archive_copy.h"
#include "tools/commands/history.h"
#include "tools/members/archives.h"

namespace fosterfs {
namespace {

// Nothing else would ever merge or fold it. Its history is counted back from its last change.
void keep_bounded(archive::Archive& copy, WallTime last_change) {
  archive::Retention retention = retention_of(copy.volume(), last_change);
  retention.limit = 0;
  while (copy.fold_step(retention) || copy.merge_step()) Activity::check();
}

}  // namespace

int run_backup(const HistoryArguments& arguments, EventSink& events) {
  const FoundArchive found = find_archive(arguments.target);
  const std::string destination = absolute_path(arguments.destination);
  require_elsewhere(destination, found);
  const auto snapshot = take_snapshot(found, events);
  const archive::Point end = last_moment(*snapshot, SystemClock().now());
  const auto store = open_directory_store(destination, {.create = true});
  archive::Backup backup(snapshot->archive(), *store);
  run_with_progress(backup, "backing up");
  make_private(destination);
  print_line(fmt::format("Copied and verified {}. {} holds the volume as of {}.",
                         format_size(backup.bytes_copied()), destination, format_time(end.time)));
  try {
    keep_bounded(backup.destination(), end.time);
  } catch (const Error& error) {
    events.report(Severity::kWarning,
                  fmt::format("the backup is complete, but not compacted: {}", error.what()));
  }
  const std::vector<std::string> problems = backup.destination().problems();
  for (const std::string& problem : problems) events.report(Severity::kError, problem);
  if (arguments.json) {
    Listing out(/*json=*/true);
    out.field("path", destination);
    out.field("bytes_copied", backup.bytes_copied());
    out.field("as_of", end.time);
    out.list("problems", problems);
    out.finish();
  }
  return problems.empty() ? kExitDone : kExitDamage;
}

}  // namespace fosterfs
