#include "tools/commands/status.h"

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/volume/volume.h"
#include "tools/members/mounted_mark.h"
#include "tools/members/offline_runtime.h"
#include "tools/members/open.h"

namespace fosterfs {
namespace {

// An image may be stored in another fosterfs volume, so being on a mount does not tell.
bool is_member(const MemberRequest& target) {
  try {
    const PathKind kind = path_kind(target.member);
    if (kind != PathKind::kFile && kind != PathKind::kBlockDevice) return false;
    peek_superblock(target.member, target.io_timeout);
    return true;
  } catch (const Error&) {
    return false;
  }
}

bool is_on_mount(const std::string& path) {
  try {
    return find_mount(path).has_value();
  } catch (const Error& error) {
    if (error.code() == ENOENT) return false;  // It may be a data image that is gone.
    throw;
  }
}

// The report tells what the volume would warn of.
struct IgnoredEvents final : EventSink {
  void report(Severity /*severity*/, const std::string& /*message*/) override {}
};

StatusReport read_unmounted(const MemberRequest& target, EventSink& events) {
  IgnoredEvents ignored;
  const OfflineRuntime runtime(ignored);
  const Volume volume(open_members(target, {.read_only = true}, events),
                      {.cache_bytes = kMinCacheBytes, .read_only = true, .warm_restart = false},
                      runtime.get());
  return {.volume = volume.status()};
}

}  // namespace

StatusReport find_status(const MemberRequest& target, EventSink& events) {
  if (is_on_mount(target.member) && !is_member(target)) return ask_daemon(target.member);
  if (path_kind(target.member) == PathKind::kDirectory) {
    fail(ENOTTY, "{} is not on a mounted fosterfs volume", target.member);
  }
  const auto mount = find_serving_mount(locate_log(target).path);
  return mount ? ask_daemon(mount->mount_point) : read_unmounted(target, events);
}

}  // namespace fosterfs
