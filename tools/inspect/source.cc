#include "tools/inspect/source.h"

#include "fs/control/client.h"
#include "fs/history/past.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "tools/members/identity.h"
#include "tools/members/mounted_mark.h"
#include "tools/members/open.h"

namespace fosterfs {
namespace {

constexpr uint64_t kCacheBytes = 32 * kMiB;

bool is_being_written(const std::string& member) {
  const std::optional<MountEntry> mount = find_serving_mount(locate_log({member}).path);
  return mount && !ask_daemon(mount->mount_point).daemon->read_only;
}

}  // namespace

Source Source::find(const std::string& typed) {
  std::string path = resolve_member(typed);
  if (is_member_device(path)) return {.member = path};
  if (is_archive(path)) return {.archive = path};
  // A link in a volume is a file of its own, and one that leads into a volume is followed.
  std::optional<MountEntry> mount = find_mount(parent_of(path));
  if (!mount || path_kind(path) == PathKind::kDirectory) {
    if (path_kind(path) == PathKind::kMissing) return {.member = path};
    mount = find_mount(path);
    if (!mount) return {.member = path};
    path = real_path(path);
  }

  const StatusReport report = ask_daemon(mount->mount_point);
  if (report.volume.archive.as_of != 0) {
    fail(EINVAL, "{} shows the past; name its archive {}, and give --at", mount->mount_point,
         report.member(Role::kArchive).member.path);
  }
  Source source{.member = report.member(Role::kLog).member.path,
                .path_in_volume = '/' + path_below(mount->mount_point, path).value_or("")};
  for (const MemberStatus& status : report.volume.members) {
    if (status.member.role == Role::kLog && status.member.state == MemberState::kCurrent) {
      source.member = status.member.path;
    }
  }
  return source;
}

VolumeView::VolumeView(const Source& source, const std::string& at, EventSink& events)
    : runtime_(events) {
  VolumeOptions options{.cache_bytes = kCacheBytes, .read_only = true, .warm_restart = false};
  if (at.empty() && source.archive.empty() && !is_being_written(source.member)) {
    volume_.emplace(open_members({source.member}, {.read_only = true}, events), options,
                    runtime_.get());
    return;
  }
  const auto snapshot = take_snapshot(
      locate_archive({source.archive.empty() ? source.member : source.archive}), events);
  const WallTime now = runtime_.get().clock.now();
  options.as_of = at.empty() ? last_moment(*snapshot, now) : find_moment(*snapshot, at, now);
  volume_.emplace(members_as_of(snapshot, *options.as_of), options, runtime_.get());
}

}  // namespace fosterfs
