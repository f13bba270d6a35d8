// `fosterfs mark`.
#include "tools/commands/marks.h"

#include "fs/control/client.h"
#include "src/io/directory_store.h"
#include "src/io/system_clock.h"
#include "tools/cli/console.h"
#include "tools/cli/exit_status.h"
#include "tools/cli/moment.h"
#include "tools/commands/history.h"
#include "tools/members/archives.h"

namespace fosterfs {
namespace {

using archive::Access;
using archive::Archive;

// Returns the exit status.
int change_mark(const HistoryArguments& arguments, EventSink& events) {
  const std::string& name = arguments.mark;
  if (!arguments.remove) {
    if (parse_time(name, SystemClock().now())) {
      fail(EINVAL, "'{}' is a time, so it cannot be the name of a mark", name);
    }
    const StatusReport report =
        ask_writer(arguments.target, {.command = ControlCommand::kMark, .name = name});
    if (report.volume.archive.damaged != 0) {
      events.report(Severity::kError,
                    "the mark was made, but the archive is damaged, so some files may be "
                    "unreadable at it; see fosterfs status");
      return kExitDamage;
    }
  } else if (const FoundArchive found = find_archive(arguments.target); found.writer) {
    ask_daemon(found.writer->mount_point, {.command = ControlCommand::kUnmark, .name = name});
  } else {
    const auto store = open_directory_store(found.path, {});
    require_writable(archive::read_identity(*store).features, found.path);
    Archive(*store, Access::kReadWrite).remove_mark(name);
  }
  return kExitDone;
}

}  // namespace

void print_marks(const Archive& archive, const char* indent) {
  for (const archive::Point& mark : archive.marks()) {
    print_line(fmt::format("{}{}  {}", indent, format_time(mark.time), mark.mark));
  }
}

void list_marks(const Archive& archive, Listing& out) {
  out.table("marks", {{"name"}, {"time"}, {"lsn"}});
  for (const archive::Point& mark : archive.marks()) {
    out.row({mark.mark, mark.time, mark.lsn.value()});
  }
}

int run_mark(const HistoryArguments& arguments, EventSink& events) {
  const int status = arguments.mark.empty() ? kExitDone : change_mark(arguments, events);
  if (!arguments.mark.empty() && !arguments.json) return status;
  const auto store = read_archive(find_archive(arguments.target).path);
  const Archive archive(*store, Access::kReadOnly);
  if (arguments.json) {
    Listing out(/*json=*/true);
    list_marks(archive, out);
    out.finish();
  } else {
    print_marks(archive, "");
  }
  return status;
}

}  // namespace fosterfs
