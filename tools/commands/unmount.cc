#include "tools/commands/unmount.h"

#include <unistd.h>

#include <thread>

#include "fs/control/client.h"
#include "fs/control/exit_note.h"
#include "src/io/file_device.h"
#include "tools/members/mounted_mark.h"

namespace fosterfs {
namespace {

using namespace std::chrono_literals;

// Nothing if the daemon is dead, or if its mount is closed to this user, which even root can be.
std::optional<StatusReport> try_status(const MountEntry& mount, EventSink& events) {
  try {
    return ask_daemon(mount.mount_point);
  } catch (const Error& error) {
    const bool dead = error.code() == ENOTCONN || error.code() == ECONNABORTED;
    events.report(Severity::kWarning,
                  dead
                      ? fmt::format("the daemon of {} had died; the next mount recovers the volume",
                                    mount.mount_point)
                      : fmt::format("cannot wait for the daemon: {}", error.what()));
    return std::nullopt;
  }
}

// Someone's `fosterfs status` holds the mount for a moment, so one refusal does not mean busy.
void unmount_patiently(const MountEntry& mount) {
  for (int tries = 1;; ++tries, std::this_thread::sleep_for(50ms)) {
    try {
      unmount(mount);
      return;
    } catch (const Error& error) {
      // fusermount3 prints its own refusals, which would repeat.
      if (error.code() != EBUSY || ::geteuid() != 0 || tries == 5) throw;
    }
  }
}

// A log that has failed may hang whoever opens it, so one that works is preferred.
std::string working_log(const StatusReport& report) {
  for (const MemberStatus& status : report.volume.members) {
    const Member& member = status.member;
    if (member.role == Role::kLog && member.state == MemberState::kCurrent) return member.path;
  }
  return report.member(Role::kLog).member.path;
}

// The daemon lives on while the file system is mounted anywhere else. If its note is in sight, the
// log is asked only in the end, for a daemon that is too old to write one in time.
void require_last_mount(const MountEntry& mount, const std::optional<ExitWatch>& watch,
                        const std::string& log_path) {
  for (const MountEntry& other : list_mounts()) {
    if (other.device != mount.device) continue;
    fail(EBUSY, "unmounted {}, but the volume is still mounted on {}", mount.mount_point,
         other.mount_point);
  }
  const auto deadline = std::chrono::steady_clock::now() + 30s;
  const auto is_marked = [&] { return MountedMark::read(log_path) == mount.device; };
  while (watch ? !watch->has_stopped_serving() : is_marked()) {
    if (std::chrono::steady_clock::now() > deadline) {
      if (!is_marked()) return;
      fail(EBUSY, "unmounted {}, but its daemon goes on serving another mount namespace",
           mount.mount_point);
    }
    std::this_thread::sleep_for(2ms);
  }
}

}  // namespace

void unmount_and_wait(const MountEntry& mount, EventSink& events) {
  // This program's own working directory must not keep the mount busy.
  if (::chdir("/") != 0) fail_errno("cannot change to /");
  const std::optional<StatusReport> report = try_status(mount, events);
  if (!report || !report->daemon) {
    unmount_patiently(mount);
    return;
  }

  const std::string log_path = working_log(*report);
  const std::optional<ExitWatch> watch = ExitWatch::open(*report->daemon);
  unmount_patiently(mount);
  require_last_mount(mount, watch, log_path);
  if (watch) {
    watch->wait();
  } else {
    // The daemon lets go of the log as it exits.
    open_device(log_path, {.read_only = true, .lock_wait = 10min});
    events.report(Severity::kWarning, "cannot see the daemon, so cannot tell how it ended");
  }
}

}  // namespace fosterfs
