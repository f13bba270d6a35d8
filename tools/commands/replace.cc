#include "tools/commands/replace.h"

#include <utility>

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/io/deadline.h"
#include "tools/cli/console.h"
#include "tools/commands/archive_copy.h"
#include "tools/commands/diagnosis.h"
#include "tools/commands/status.h"

namespace fosterfs {
namespace {

// How long a mend may make no progress before a wait for it ends.
constexpr Duration kMendPatience = std::chrono::seconds(60);

// Whether `target` is filled. Throws if it never will be.
bool is_filled(const StatusReport& report, const Member& target) {
  const MemberStatus& now = report.member(target.role);
  if (now.member.state == MemberState::kFailed) {
    fail(EIO, "the restore onto {} failed: {}", target.path, now.problem);
  }
  if (now.member.generation != target.generation) {
    if (now.member.generation < target.generation || now.member.state == MemberState::kCurrent) {
      fail(ECANCELED, "the restore onto {} failed or was cancelled, and the volume now uses {}",
           target.path, now.member.path);
    }
    fail(ECANCELED, "the restore onto {} gave way to one onto {}", target.path, now.member.path);
  }
  if (now.member.state == MemberState::kCurrent) return true;
  if (report.volume.state == VolumeState::kFailed) {
    fail(EIO, "the restore onto {} stopped: {}", target.path, diagnose(report).problem);
  }
  return false;
}

StatusReport await_filling(const MountEntry& mount, const StatusReport& report, Role role) {
  return follow_daemon(mount.mount_point, report, "restoring", [&](const StatusReport& now) {
    return is_filled(now, report.member(role).member)
               ? std::nullopt
               : std::optional(progress_of(now.volume, role));
  });
}

int follow_filling(const MountEntry& mount, const StatusReport& report, Role role,
                   EventSink& events) {
  const SystemClock clock;
  const Duration start = clock.monotonic();
  print_line(fmt::format("Restoring onto {}. Ctrl-C leaves the restore running.",
                         report.member(role).member.path));
  const VolumeStatus done = await_filling(mount, report, role).volume;
  print_line(fmt::format("Restored {} in {:.1f} s. The volume is {}.",
                         format_size(progress_of(done, role).total_bytes),
                         std::chrono::duration<double>(clock.monotonic() - start).count(),
                         state_name(done.state)));
  if (done.pages_lost == report.volume.pages_lost) return kExitDone;
  events.report(Severity::kError,
                "some pages could not be rebuilt; fosterfs scrub names the files");
  return kExitDamage;
}

// The new member may have failed between the daemon's last step and its reply.
void require_in_service(const StatusReport& report, Role role, const std::string& path) {
  std::string problem = "the volume no longer lists it";
  for (const MemberStatus& status : report.volume.members) {
    if (status.member.role != role || status.member.path != path) continue;
    if (status.member.state != MemberState::kFailed) return;
    problem = status.problem;
  }
  fail(EIO, "the restore onto {} failed: {}", path, problem);
}

// A damaged archive is mended only while the data device can give what it lacks.
StatusReport await_mend(const MountEntry& mount, const StatusReport& report) {
  uint64_t done_bytes = report.volume.seed.done_bytes;
  Deadline stalled(kMendPatience);
  const auto progress = [&](const StatusReport& now) -> std::optional<VolumeStatus::Seed> {
    if (std::exchange(done_bytes, now.volume.seed.done_bytes) != now.volume.seed.done_bytes) {
      stalled = Deadline(kMendPatience);
    }
    const bool mending = now.volume.archive.damaged != 0 &&
                         now.volume.state != VolumeState::kFailed &&
                         now.member(Role::kData).member.state == MemberState::kCurrent &&
                         !now.daemon->read_only && !stalled.passed();
    return mending ? std::optional(now.volume.seed) : std::nullopt;
  };
  return follow_daemon(mount.mount_point, report, "mending the archive", progress);
}

int cancel(const MountEntry& mount) {
  const StatusReport report =
      ask_daemon(mount.mount_point, {.command = ControlCommand::kCancelReplace});
  print_line(fmt::format("Cancelled. The volume is {}.", state_name(report.volume.state)));
  const MemberStatus& data = report.member(Role::kData);
  if (data.member.state == MemberState::kCurrent) {
    print_line(fmt::format("The data device is {}.", data.member.path));
  }
  if (const std::string action = diagnose(report).action; !action.empty()) {
    print_line("To start again:");
    print_line("  " + action);
  }
  return kExitDone;
}

}  // namespace

int run_replace(const MountEntry& mount, const AdminArguments& arguments, EventSink& events) {
  if (arguments.cancel) return cancel(mount);
  const std::string path = absolute_path(arguments.replacement);
  const StatusReport before = ask_daemon(mount.mount_point);
  const bool copied = arguments.role == Role::kArchive && copy_ahead(mount, path);
  if (copied) print_line("The daemon is checking the copy, and adding the latest changes.");
  StatusReport attached = ask_replace(
      mount, {.command = ControlCommand::kReplace,
              .path = path,
              .force = arguments.force || copied,
              .role = arguments.role,
              .add = arguments.add,
              .old_path = arguments.old_path.empty() ? "" : absolute_path(arguments.old_path),
              .size = arguments.size.value_or(0)});
  if (attached.stale_seconds == 0) require_in_service(attached, arguments.role, path);
  if (arguments.role == Role::kLog) {
    print_line(fmt::format("{} now holds the log. The volume is {}.", path,
                           state_name(attached.volume.state)));
    return kExitDone;
  }
  if (attached.volume.total_bytes < before.volume.total_bytes) {
    print_line(
        fmt::format("The volume has shrunk to {}.", format_size(attached.volume.total_bytes)));
  }
  if (arguments.role == Role::kArchive) {
    if (attached.member(Role::kArchive).member.state == MemberState::kCurrent) {
      print_line(fmt::format("{} now holds the archive. The volume is {}.", path,
                             state_name(attached.volume.state)));
      return kExitDone;
    }
    print_line(fmt::format("History and marks so far stay in {}.",
                           before.member(Role::kArchive).member.path));
  }
  if (!arguments.wait) {
    print_line(fmt::format("Restoring onto {}. To follow it: fosterfs status {}", path,
                           shell_quote(mount.mount_point)));
    return kExitDone;
  }
  // The restore may have met lost pages already.
  attached.volume.pages_lost = before.volume.pages_lost;
  return follow_filling(mount, attached, arguments.role, events);
}

int run_wait(const MountEntry& mount, EventSink& events) {
  StatusReport report = ask_daemon(mount.mount_point);
  bool restored = false;
  for (const Role role : {Role::kData, Role::kArchive}) {
    if (report.member(role).member.state != MemberState::kRestoring) continue;
    if (report.daemon->read_only) {
      fail(EROFS, "the restore goes on only when {} is mounted for writing", mount.mount_point);
    }
    if (const int status = follow_filling(mount, report, role, events); status != kExitDone) {
      return status;
    }
    restored = true;
    report = ask_daemon(mount.mount_point);
  }
  if (report.volume.archive.damaged != 0) report = await_mend(mount, report);
  if (report.volume.archive.damaged != 0) {
    events.report(Severity::kError, "the archive cannot be mended at present; see fosterfs status");
    return kExitDamage;
  }
  if (restored) return kExitDone;
  // The restore that the caller means may have failed before this command began.
  for (const Role role : {Role::kData, Role::kArchive}) {
    const MemberStatus& status = report.member(role);
    if (status.member.state != MemberState::kFailed) continue;
    fail(EIO, "no restore is under way, and {} is out of service ({}); see fosterfs status",
         status.member.path, status.problem);
  }
  print_line(
      fmt::format("No restore is under way. The volume is {}.", state_name(report.volume.state)));
  return kExitDone;
}

}  // namespace fosterfs
