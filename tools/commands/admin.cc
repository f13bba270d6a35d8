#include "tools/commands/admin.h"

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "tools/cli/console.h"
#include "tools/commands/renew_log.h"
#include "tools/commands/replace.h"
#include "tools/commands/scrub.h"
#include "tools/commands/status.h"
#include "tools/commands/status_text.h"
#include "tools/commands/unmount.h"

namespace fosterfs {
namespace {

void show_status(const AdminArguments& arguments, EventSink& events) {
  const StatusReport report =
      find_status(request_members(arguments.target, arguments.log, arguments.archive), events);
  const Diagnosis diagnosis = diagnose(report);
  print_result(arguments.json ? status_json(report, diagnosis.problem, diagnosis.action)
                              : status_text(report, diagnosis, output_style()));
}

void fail_data(const MountEntry& mount) {
  const StatusReport report = ask_daemon(mount.mount_point, {.command = ControlCommand::kFail});
  print_line(
      fmt::format("{} is out of service. To replace it:", report.member(Role::kData).member.path));
  print_line("  " + diagnose(report).action);
}

void grow(const MountEntry& mount, std::optional<uint64_t> size) {
  const uint64_t before = ask_daemon(mount.mount_point).volume.total_bytes;
  const uint64_t after =
      ask_daemon(mount.mount_point, {.command = ControlCommand::kGrow, .size = size.value_or(0)})
          .volume.total_bytes;
  print_line(after > before
                 ? fmt::format("Grown from {} to {}.", format_size(before), format_size(after))
                 : fmt::format("The volume stays at {}.", format_size(after)));
}

int dispatch(const AdminArguments& arguments, EventSink& events) {
  switch (arguments.command) {
    case AdminCommand::kStatus:
      show_status(arguments, events);
      break;
    case AdminCommand::kSync:
      ask_daemon(require_mount(arguments.target).mount_point, {.command = ControlCommand::kSync});
      break;
    case AdminCommand::kUnmount:
      unmount_and_wait(require_mount(arguments.target), events);
      break;
    case AdminCommand::kFail:
      fail_data(require_mount(arguments.target));
      break;
    case AdminCommand::kReplace:
      if (arguments.role == Role::kLog && !arguments.cancel &&
          path_kind(arguments.target) != PathKind::kDirectory &&
          !find_mount(absolute_path(arguments.target))) {
        return renew_log(arguments, events);
      }
      return run_replace(require_mount(arguments.target), arguments, events);
    case AdminCommand::kWait:
      return run_wait(require_mount(arguments.target), events);
    case AdminCommand::kGrow:
      grow(require_mount(arguments.target), arguments.size);
      break;
    case AdminCommand::kScrub:
      return run_scrub(require_mount(arguments.target).mount_point, arguments, events);
  }
  return kExitDone;
}

}  // namespace

int run_admin(const AdminArguments& arguments, EventSink& events) {
  try {
    const int status = dispatch(arguments, events);
    if (arguments.json && arguments.command != AdminCommand::kStatus) {
      show_status(arguments, events);
    }
    return status;
  } catch (const Error& error) {
    if (error.code() != ENOTCONN) throw;
    const MountEntry mount = require_mount(arguments.target);
    fail(ENOTCONN, "the daemon of {} is gone; {}", mount.mount_point, advise_on_dead_daemon(mount));
  }
}

}  // namespace fosterfs
