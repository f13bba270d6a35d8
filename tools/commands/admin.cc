#include "tools/commands/admin.h"

#include <algorithm>

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "tools/cli/console.h"
#include "tools/commands/diagnosis.h"
#include "tools/commands/renew_log.h"
#include "tools/commands/replace.h"
#include "tools/commands/scrub.h"
#include "tools/commands/show_status.h"
#include "tools/commands/unmount.h"

namespace fosterfs {
namespace {

void sync_volume(const MountEntry& mount, EventSink& events) {
  const StatusReport report = ask_daemon(mount.mount_point, {.command = ControlCommand::kSync});
  if (report.volume.archive.as_of != 0) return;
  if (report.daemon->read_only && report.volume.archive.lag_bytes != 0) {
    fail(EROFS, "the log holds {} that the archive lacks, and only a writable mount archives that",
         format_size(report.volume.archive.lag_bytes));
  }
  const MemberStatus& archive = report.member(Role::kArchive);
  if (archive.member.state == MemberState::kCurrent && report.volume.archive.damaged == 0) return;
  events.report(Severity::kWarning,
                "the archive is not a whole copy of the volume at present; see fosterfs status");
}

void upgrade_format(const MountEntry& mount) {
  const std::vector<std::string> before = ask_daemon(mount.mount_point).volume.features;
  std::vector<std::string> added;
  try {
    added =
        ask_daemon(mount.mount_point, {.command = ControlCommand::kUpgradeFormat}).volume.features;
  } catch (const Error& error) {
    if (std::string_view(error.what()).find("does not know the command") == std::string::npos)
      throw;
    fail(ENOTSUP, "an older release serves {}; unmount it, mount it again, and repeat this",
         mount.mount_point);
  }
  std::erase_if(added,
                [&](const std::string& name) { return std::ranges::count(before, name) > 0; });
  if (added.empty()) return print_line("The volume already has all features of this release.");
  for (const std::string& name : added) print_line(fmt::format("Turned on {}.", name));
  print_line("Older releases may now refuse the volume.");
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
      return show_status(arguments, events);
    case AdminCommand::kSync:
      sync_volume(require_mount(arguments.target), events);
      break;
    case AdminCommand::kUpgradeFormat:
      upgrade_format(require_mount(arguments.target));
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
        if (arguments.size) fail(EINVAL, "--log-size needs a mounted volume; leave it out");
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
    throw dead_daemon_error(require_mount(arguments.target));
  }
}

}  // namespace fosterfs
