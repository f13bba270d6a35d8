#include "tools/commands/admin.h"

#include <thread>

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/io/system_clock.h"
#include "tools/cli/console.h"
#include "tools/cli/progress.h"
#include "tools/commands/scrub.h"
#include "tools/commands/status.h"
#include "tools/commands/status_text.h"
#include "tools/commands/unmount.h"

namespace fosterfs {
namespace {

constexpr Duration kPollInterval = std::chrono::milliseconds(20);

MountEntry require_mount(const std::string& path) {
  std::optional<MountEntry> mount = find_mount(absolute_path(path));
  if (!mount) fail(ENOTTY, "{} is not on a mounted fosterfs volume", path);
  return std::move(*mount);
}

void show_status(const AdminArguments& arguments, EventSink& events) {
  const StatusReport report =
      find_status(request_members(arguments.target, arguments.log, arguments.archive), events);
  const Diagnosis diagnosis = diagnose(report);
  print(arguments.json ? status_json(report, diagnosis.problem, diagnosis.action)
                       : status_text(report, diagnosis));
}

void fail_data(const MountEntry& mount) {
  const StatusReport report = ask_daemon(mount.mount_point, {.command = ControlCommand::kFail});
  print_line(
      fmt::format("{} is out of service. To replace it:", report.member(Role::kData).member.path));
  print_line("  " + diagnose(report).action);
}

// Whether the restore onto `device` is done. Throws if it never will be.
bool restore_is_done(const StatusReport& report, const Member& device) {
  const MemberStatus& data = report.member(Role::kData);
  if (data.member.state == MemberState::kFailed) {
    fail(EIO, "the restore onto {} failed: {}", device.path, data.problem);
  }
  if (data.member.generation != device.generation) {
    fail(ECANCELED, "the restore onto {} gave way to one onto {}", device.path, data.member.path);
  }
  if (data.member.state == MemberState::kCurrent) return true;
  if (report.volume.state == VolumeState::kFailed) {
    fail(EIO, "the restore onto {} stopped: {}", device.path, diagnose(report).problem);
  }
  return false;
}

StatusReport await_restore(const MountEntry& mount, StatusReport report, const Clock& clock) {
  const Member device = report.member(Role::kData).member;
  ProgressMeter meter("restoring", clock, stdout_is_terminal());
  try {
    while (!restore_is_done(report, device)) {
      print(meter.update(report.volume.restore.done_bytes, report.volume.restore.total_bytes));
      std::this_thread::sleep_for(kPollInterval);
      report = ask_daemon(mount.mount_point);
    }
  } catch (const Error&) {
    print(meter.finish());
    throw;
  }
  print(meter.finish());
  return report;
}

int replace_data(const AdminArguments& arguments, EventSink& events) {
  const MountEntry mount = require_mount(arguments.target);
  const std::string path = absolute_path(arguments.replacement);
  const uint64_t lost_before = ask_daemon(mount.mount_point).volume.pages_lost;
  const SystemClock clock;
  const Duration start = clock.monotonic();
  const StatusReport attached = ask_replace(mount, path, arguments.force);
  if (!arguments.wait) {
    print_line(fmt::format("Restoring onto {}. To follow it: fosterfs status {}", path,
                           shell_quote(mount.mount_point)));
    return kExitDone;
  }

  print_line(fmt::format("Restoring onto {}. Ctrl-C leaves the restore running.", path));
  const VolumeStatus done = await_restore(mount, attached, clock).volume;
  print_line(fmt::format(
      "Restored {} in {:.1f} s. The volume is {}.", format_size(done.restore.total_bytes),
      std::chrono::duration<double>(clock.monotonic() - start).count(), state_name(done.state)));
  if (done.pages_lost == lost_before) return kExitDone;
  events.report(Severity::kError,
                "some pages could not be rebuilt; unmount and run fsck.fosterfs to name the files");
  return kExitDamage;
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
      return replace_data(arguments, events);
    case AdminCommand::kScrub:
      return run_scrub(require_mount(arguments.target).mount_point, arguments, events);
  }
  return kExitDone;
}

}  // namespace

int run_admin(const AdminArguments& arguments, EventSink& events) {
  try {
    return dispatch(arguments, events);
  } catch (const Error& error) {
    if (error.code() != ENOTCONN) throw;
    fail(ENOTCONN, "the daemon of {} is gone; run `fosterfs unmount {}`, then mount again",
         arguments.target, shell_quote(arguments.target));
  }
}

}  // namespace fosterfs
