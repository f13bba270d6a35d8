// What `fosterfs restore` adds to the restore itself: whether the result is the newest there is.
#include "fs/host/paths.h"
#include "tools/cli/exit_status.h"
#include "tools/commands/archive_source.h"
#include "tools/commands/history.h"

namespace fosterfs {

int run_checked_restore(const HistoryArguments& arguments, EventSink& events) {
  if (!arguments.until.empty() || !arguments.from_log.empty())
    return run_restore(arguments, events);
  const ArchiveSource source = sync_source(arguments.target);
  const std::string shortfall =
      find_missing_end(source, archive::Snapshot(read_archive(source.archive.path)).archive())
          .value_or(source.shortfall);
  // Whoever names an archive's folder asks for what that holds, and anyone else for the volume.
  const bool named_folder = is_archive(absolute_path(arguments.target));
  const int status = run_restore(arguments, events);
  if (shortfall.empty()) return status;
  const bool in_use = source.archive.writer.has_value();
  events.report(named_folder ? Severity::kWarning : Severity::kError,
                fmt::format("the new volume is older than the original: {}{}", shortfall,
                            in_use ? "" : "; --from-log adds what the log holds"));
  return status == kExitDone && !named_folder ? kExitFailed : status;
}

}  // namespace fosterfs
