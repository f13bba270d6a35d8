#include "fs/control/member_changes.h"

#include <absl/cleanup/cleanup.h>
#include <fcntl.h>

#include "fs/control/client.h"
#include "fs/host/archive_folder.h"
#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/volume/volume.h"
#include "src/io/async_call.h"
#include "src/io/file_descriptor.h"
#include "src/io/timed_store.h"

namespace fosterfs {
namespace {

// A device that has just failed may still be locked by the last I/O on it.
constexpr Duration kLockWait = std::chrono::seconds(2);

bool is_new(const MemberTarget& target) { return target.is_image() && target.size() == 0; }

void require_size(const MemberTarget& target, uint64_t needed, const char* what) {
  if (is_new(target) || target.size() >= needed) return;
  fail(EINVAL, "{} is too small: it holds {}, {} less than {}; choose a larger device",
       target.path(), format_size(target.size()), format_size(needed - target.size()), what);
}

// Throws if a new member at `path` would share its place with `member`.
void require_apart(const std::string& path, Role role, const Member& member) {
  if (same_storage(path, member.path)) {
    fail(EINVAL, "{} is already this volume's {}; choose another", path, role_name(member.role));
  }
  if (member.role == Role::kArchive && path_below(real_path(member.path), real_path(path))) {
    fail(EINVAL, "{} lies inside the archive {}; choose another place", path, member.path);
  }
  if (role == Role::kArchive && path_below(real_path(path), real_path(member.path))) {
    fail(EINVAL, "{} holds the member {}; an archive needs a folder of its own", path, member.path);
  }
}

// A frozen file system answers reads, and holds up the first write. This one leaves no trace, and
// its failure is left for the real work to report.
void try_writing_beside(const std::string& path) {
  for (const std::string& folder : {path.substr(0, path.rfind('/') + 1), path}) {
    const FileDescriptor unnamed(::open(folder.c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600));
  }
}

// For a look at paths whose file system may hang. It may outlive the call.
bool ends_within(Duration timeout, std::function<void()> look) {
  return AsyncCall(std::move(look)).await(Deadline(timeout));
}

std::vector<Member> members_in_use(const VolumeStatus& status) {
  std::vector<Member> members;
  members.reserve(status.members.size() + 1);
  for (const MemberStatus& listed : status.members) members.push_back(listed.member);
  if (status.former_data) members.push_back(*status.former_data);
  std::erase_if(members, [](const Member& one) { return one.state == MemberState::kFailed; });
  return members;
}

// A log that fails as it records a member may name it all the same.
bool may_be_member(const Volume& volume, const std::string& path) {
  const VolumeStatus status = volume.status();
  return status.state == VolumeState::kFailed ||
         std::ranges::any_of(status.members, [&](const MemberStatus& listed) {
           return listed.member.path == path && listed.member.state != MemberState::kFailed;
         });
}

}  // namespace

bool needs_new_data_device(const VolumeStatus& status) {
  return status.state != VolumeState::kFailed && status.short_member != Role::kData &&
         status.members.front().member.state == MemberState::kFailed;
}

void MemberChanges::carry_out(const ControlRequest& request) {
  const MutexLock lock(mutex_);
  if (request.command == ControlCommand::kFail) return volume_.fail_data("`fosterfs fail` was run");
  if (request.command == ControlCommand::kCancelReplace) return volume_.cancel_replace();
  if (request.command == ControlCommand::kGrow) return volume_.grow(request.size);
  require_free_place(request.path, request.role);
  if (request.role == Role::kLog) return replace_log(request);
  if (volume_.status().state == VolumeState::kFailed) {
    fail(EROFS, "changes are refused, so no new member can be recorded; see fosterfs status");
  }
  request.role == Role::kData ? replace_data(request) : replace_archive(request);
}

void MemberChanges::require_free_place(const std::string& path, Role role) const {
  if (!path.starts_with('/') || path.find('\0') != std::string::npos) {
    fail(EINVAL, "the new member needs an absolute path, not '{}'", path);
  }
  // By its text alone: a daemon that waits on its own mount cannot even be killed. Links and loop
  // devices that lead there are the client's to find.
  if (path_below(options_.mount_point, path)) refuse_inside_mount(path, options_.mount_point);
  if (!ends_within(options_.io_timeout, [path] { try_writing_beside(real_path(path)); })) {
    fail(ETIMEDOUT, "{} does not answer; choose another place", path);
  }
  for (const Member& member : members_in_use(volume_.status())) {
    // A member that does not answer is not in a place that does.
    ends_within(options_.io_timeout, [path, role, member] { require_apart(path, role, member); });
  }
}

void MemberChanges::prepare(MemberTarget& target, const ControlRequest& request,
                            uint64_t bytes) const {
  if (!request.force) target.require_blank(volume_.status().volume);
  if (is_new(target)) target.make_image(bytes, /*preallocate=*/request.role == Role::kLog);
}

void MemberChanges::replace_data(const ControlRequest& request) {
  MemberTarget target(request.path, {.io_timeout = options_.io_timeout, .lock_wait = kLockWait});
  const uint64_t size = volume_.status().total_bytes;
  require_size(target, volume_.prepare_data_replace(), "the volume needs");
  prepare(target, request, size);
  target.claim();
  const absl::Cleanup keep = [&] {
    if (may_be_member(volume_, target.path())) target.keep();
  };
  volume_.replace_data(target.device());
  target.keep();
}

void MemberChanges::replace_log(const ControlRequest& request) {
  LogReplacement which{.add = request.add, .old_path = request.old_path};
  for (const MemberStatus& status : volume_.status().members) {
    if (which.old_path.empty() || status.member.role != Role::kLog) continue;
    const auto named = std::make_shared<bool>(false);
    const auto compare = [named, old = which.old_path, listed = status.member.path] {
      *named = same_storage(old, listed);
    };
    if (ends_within(options_.io_timeout, compare) && *named) which.old_path = status.member.path;
  }
  const uint64_t least = volume_.prepare_log_replace(which);
  if (request.size != 0 && request.size < least) {
    fail(EINVAL, "a log of {} is too small; it needs at least {}", format_size(request.size),
         format_size(least));
  }
  const uint64_t size = request.size != 0 ? round_down(request.size, kPageSize)
                                          : std::max(least, volume_.status().log.device_bytes);
  MemberTarget target(request.path, {.io_timeout = options_.io_timeout, .lock_wait = kLockWait});
  require_size(target, least, "the log needs");
  if (request.size != 0 && !is_new(target)) {
    fail(EINVAL, "{} exists, and --log-size is only for a new image; leave it out", target.path());
  }
  prepare(target, request, size);
  target.claim();
  // It may be a member even if the last step fails.
  target.keep();
  volume_.replace_log(target.device(), which);
  options_.logs_changed();
}

void MemberChanges::replace_archive(const ControlRequest& request) {
  ArchiveFolder folder(request.path, request.force);
  const absl::Cleanup keep = [&] {
    if (may_be_member(volume_, request.path)) folder.keep();
  };
  volume_.replace_archive(with_timeout(folder.provide(), options_.io_timeout));
  folder.keep();
}

bool MemberChanges::replace_failed_data(const std::string& path) {
  const MutexLock lock(mutex_);
  if (!needs_new_data_device(volume_.status())) return false;
  require_free_place(path, Role::kData);
  replace_data({.path = path});
  return true;
}

}  // namespace fosterfs
