#include "fs/control/server.h"

#include "fs/control/client.h"
#include "fs/host/signature.h"
#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/posix/file_system.h"
#include "fs/scrub/scrubber.h"
#include "fs/volume/volume.h"

namespace fosterfs {
namespace {

// A device that has just failed may still be locked by the last I/O on it.
constexpr Duration kLockWait = std::chrono::seconds(2);

void require_separate(const std::string& path, const StatusReport& report) {
  for (const MemberStatus& status : report.volume.members) {
    const Member& member = status.member;
    if (member.role == Role::kData && member.state == MemberState::kFailed) continue;
    if (same_storage(path, member.path)) {
      fail(EINVAL, "{} is already this volume's {}; choose another device", path,
           role_name(member.role));
    }
    if (member.role == Role::kArchive && path_below(real_path(member.path), real_path(path))) {
      fail(EINVAL, "{} lies inside the archive {}; choose another place", path, member.path);
    }
  }
}

}  // namespace

std::string ControlServer::handle(uid_t caller, std::string_view message) {
  try {
    const ControlRequest request = decode_request(message);
    if (request.command != ControlCommand::kStatus) carry_out(caller, request);
    return encode_reply(report());
  } catch (const Error& error) {
    return encode_reply(error);
  }
}

StatusReport ControlServer::report() const {
  // First, so that a scrub that shows as finished has all of its findings in the report.
  ScrubStatus scrub = scrubber_.status();
  return {.volume = volume_.status(),
          .daemon = options_.daemon,
          .damaged_files = file_system_.damaged_files(),
          .scrub = std::move(scrub)};
}

void ControlServer::carry_out(uid_t caller, const ControlRequest& request) {
  const std::string& mount_point = options_.daemon.mount_point;
  if (caller != 0 && caller != options_.owner) {
    fail(EPERM, "only root and the user who mounted {} may do that", mount_point);
  }
  if (request.command == ControlCommand::kSync) {
    if (!options_.daemon.read_only) volume_.sync();
    return;
  }
  if (options_.daemon.read_only) {
    fail(EROFS, "{} is mounted read-only; unmount it and mount it without ro", mount_point);
  }
  switch (request.command) {
    case ControlCommand::kScrub:
      return scrubber_.start(request.rate);
    case ControlCommand::kResumeScrub:
      return scrubber_.resume(request.rate);
    case ControlCommand::kPauseScrub:
      return scrubber_.pause();
    case ControlCommand::kCancelScrub:
      return scrubber_.cancel();
    default:
      return change_members(request);
  }
}

void ControlServer::change_members(const ControlRequest& request) {
  const MutexLock lock(membership_);
  if (request.command == ControlCommand::kFail) {
    volume_.fail_data("`fosterfs fail` was run");
  } else {
    replace(request);
  }
}

void ControlServer::replace(const ControlRequest& request) {
  const std::string& path = request.path;
  if (!path.starts_with('/') || path.find('\0') != std::string::npos) {
    fail(EINVAL, "the new device needs an absolute path, not '{}'", path);
  }
  // By its text alone: a daemon that waits on its own mount cannot even be killed. Links and loop
  // devices that lead there are the client's to find.
  if (path_below(options_.daemon.mount_point, path)) {
    refuse_inside_mount(path, options_.daemon.mount_point);
  }
  const StatusReport before = report();
  if (before.volume.state == VolumeState::kFailed) {
    fail(EROFS, "the log {} is lost, so no new member can be recorded",
         before.member(Role::kLog).member.path);
  }
  require_separate(path, before);

  Target target(path, {.io_timeout = options_.io_timeout, .lock_wait = kLockWait});
  const uint64_t needed = before.volume.total_bytes;
  const bool is_new = target.is_image() && target.size() == 0;
  if (!is_new && target.size() < needed) {
    fail(EINVAL, "{} is too small: it holds {}, {} less than the volume; choose a larger device",
         path, format_size(target.size()), format_size(needed - target.size()));
  }
  if (!request.force) target.require_blank(before.volume.volume);
  if (is_new) target.make_image(needed, /*preallocate=*/false);
  wipe_signatures(path);
  volume_.replace_data(target.device());
  target.keep();
}

}  // namespace fosterfs
