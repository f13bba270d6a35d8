#include "tools/mount/mount.h"

#include <sys/statfs.h>
#include <unistd.h>

#include <csignal>

#include "fs/control/client.h"
#include "fs/fuse/root_mount.h"
#include "fs/host/paths.h"
#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "src/base/error.h"
#include "tools/members/archives.h"
#include "tools/members/mounted_mark.h"
#include "tools/mount/daemon.h"
#include "tools/mount/daemon_fork.h"

namespace fosterfs {
namespace {

// Opening the volume writes to it, so what would make the mount itself fail is found first.
void require_mountable(const std::string& mount_point) {
  // Unlike stat, this is never answered from the kernel's cache.
  struct statfs ignored{};
  if (::statfs(mount_point.c_str(), &ignored) != 0) {
    if (errno != ENOTCONN && errno != ECONNABORTED) fail_errno("cannot mount on {}", mount_point);
    fail(ENOTCONN, "the daemon of {} has died; run `fosterfs unmount {}` first", mount_point,
         shell_quote(mount_point));
  }
  if (path_kind(mount_point) != PathKind::kDirectory) {
    fail(ENOTDIR, "cannot mount on {}: it is not a directory", mount_point);
  }
  if (::geteuid() != 0 && ::access(mount_point.c_str(), W_OK) != 0) {
    fail_errno("cannot mount on {}", mount_point);
  }
  if (::access("/dev/fuse", F_OK) != 0) fail_errno("cannot use /dev/fuse");
}

// The daemon would hang, asking itself for its own members.
void require_members_outside(const std::string& mount_point, const FoundLog& log,
                             const FoundMembers& others, const std::string& spare) {
  std::vector<std::string> paths = log.mirrors;
  paths.insert(paths.end(), {others.data, log.path, others.archive, spare});
  const std::optional<Member>& former = log.superblock.former_data;
  if (former && path_kind(former->path) != PathKind::kMissing) paths.push_back(former->path);
  for (const std::string& path : paths) {
    if (path.empty() || !path_below(mount_point, real_path(path))) continue;
    fail(EINVAL, "mounting on {} would hide the member {}", mount_point, path);
  }
}

// A line in fstab goes on naming a spare that has become the data device, so that is no failure.
void require_fit_spare(const MountPlan& plan, const Superblock& volume, const FoundMembers& found,
                       EventSink& events) {
  if (same_storage(plan.spare, found.data.empty() ? volume.member(Role::kData).path : found.data)) {
    events.report(Severity::kWarning,
                  fmt::format("the spare {} has been used, so there is none", plan.spare));
    return;
  }
  const MemberTarget spare(plan.spare, {.io_timeout = plan.members.io_timeout});
  if (spare.size() != 0 && spare.size() < volume.data_pages * kPageSize) {
    fail(EINVAL, "the spare {} is too small: it holds {}, and the volume {}", plan.spare,
         format_size(spare.size()), format_size(volume.data_pages * kPageSize));
  }
  try {
    spare.require_blank(volume.volume);
  } catch (const Error& error) {
    if (error.code() != EEXIST) throw;
    fail(EEXIST, "the spare {} is not blank; erase it with wipefs first", plan.spare);
  }
}

// A boot must not fail because the spare is absent or dead. The daemon uses it once it appears.
void check_spare(const MountPlan& plan, const Superblock& volume, const FoundMembers& found,
                 EventSink& events) try {
  require_fit_spare(plan, volume, found, events);
} catch (const Error& error) {
  const int code = error.code();
  const bool is_mistake =
      code == EINVAL || code == EEXIST || code == EBUSY || code == ENOTBLK || code == ENAMETOOLONG;
  if (is_mistake) throw;
  events.report(Severity::kWarning,
                fmt::format("the spare {} cannot be used for now: {}", plan.spare, error.what()));
}

// Returns false if the volume is mounted there already. `mount -a` asks for that whenever the mount
// table shows another member than fstab does, so it is no failure.
bool check_plan(MountPlan& plan, EventSink& events) {
  const std::string& mount_point = plan.session.mount_point;
  require_mountable(mount_point);
  // A boot must not fail for want of its alerts.
  if (!plan.notify.empty() && ::access(plan.notify.c_str(), X_OK) != 0) {
    events.report(Severity::kWarning,
                  fmt::format("notify={} cannot be run: {}", plan.notify, describe_errno(errno)));
  }
  if (!plan.at.empty()) {
    const std::string archive = locate_archive(plan.members).path;
    if (!path_below(mount_point, real_path(archive))) return true;
    fail(EINVAL, "mounting on {} would hide the archive {}", mount_point, archive);
  }
  if (plan.members.without_log) {
    if (!path_below(mount_point, real_path(plan.members.member))) return true;
    fail(EINVAL, "mounting on {} would hide the member {}", mount_point, plan.members.member);
  }
  const FoundLog log = locate_log(plan.members);
  if (const std::optional<MountEntry> mount = find_serving_mount(log.path)) {
    const std::string message =
        fmt::format("{} is already mounted on {}", plan.members.member, mount->mount_point);
    if (mount->mount_point != mount_point) {
      throw Error(EBUSY, message + "; unmount it there, or use mount --bind");
    }
    events.report(Severity::kWarning, message + "; its options stay as they are");
    return false;
  }
  const FoundMembers found = locate_members(plan.members, log);
  require_members_outside(mount_point, log, found, plan.spare);
  if (!plan.spare.empty()) check_spare(plan, log.superblock, found, events);
  return true;
}

int check_and_remount(const MountPlan& plan, bool fake, EventSink& events) {
  const std::string& mount_point = plan.session.mount_point;
  const std::optional<MountEntry> mount = find_mount(mount_point);
  if (!mount || mount->mount_point != mount_point) {
    fail(EINVAL, "cannot remount {}: no fosterfs volume is mounted there", mount_point);
  }
  if (!plan.session.read_only && ask_daemon(mount_point).daemon.value().read_only) {
    fail(EROFS, "{} was first mounted read-only; unmount it, and mount it again", mount_point);
  }
  for (const std::string& option : plan.fixed_at_mount) {
    events.report(Severity::kWarning, fmt::format("{} takes effect only in a new mount", option));
  }
  if (!fake) remount(plan.session);
  return kMountDone;
}

int check_and_serve(MountPlan& plan, const MountArguments& arguments, Console& console,
                    const std::function<void()>& ready) {
  if (check_plan(plan, console) && !arguments.fake) serve_volume(plan, console, ready);
  return kMountDone;
}

}  // namespace

int run_mount(const MountArguments& arguments, Console& console) {
  console.set_verbose(arguments.verbose || arguments.foreground);
  MountPlan plan;
  try {
    plan = plan_mount(arguments);
  } catch (const Error& error) {
    console.report(Severity::kError, error.what());
    return error.code() == EINVAL ? kMountUsage : kMountFailed;
  }
  if (plan.remount) return check_and_remount(plan, arguments.fake, console);
  // A reader of stderr that goes away must not take the daemon with it.
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  if (arguments.foreground) return check_and_serve(plan, arguments, console, [] {});

  DaemonFork background;
  if (const std::optional<int> status = background.fork()) return *status;
  return check_and_serve(plan, arguments, console, [&] { background.detach(); });
}

}  // namespace fosterfs
