#include "fs/control/report.h"

#include <algorithm>
#include <array>

#include "fs/host/text.h"
#include "src/base/error.h"

namespace fosterfs {

const MemberStatus& StatusReport::member(Role role) const {
  const auto found = std::find_if(volume.members.begin(), volume.members.end(),
                                  [&](const MemberStatus& one) { return one.member.role == role; });
  if (found == volume.members.end()) fail(kDamaged, "the volume lists no {}", role_name(role));
  return *found;
}

VolumeStatus::Seed progress_of(const VolumeStatus& status, Role role) {
  if (role == Role::kArchive) return status.seed;
  return {status.restore.done_bytes, status.restore.total_bytes};
}

Role parse_role(std::string_view name) {
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    if (lower_case(name) == role_name(role)) return role;
  }
  fail(EINVAL, "the role '{}' is not data, log or archive", name);
}

const char* state_name(VolumeState state) {
  switch (state) {
    case VolumeState::kHealthy:
      return "healthy";
    case VolumeState::kDegraded:
      return "degraded";
    case VolumeState::kRestoring:
      return "restoring";
    case VolumeState::kFailed:
      break;
  }
  return "failed";
}

const char* state_name(MemberState state) {
  switch (state) {
    case MemberState::kCurrent:
      return "current";
    case MemberState::kRestoring:
      return "restoring";
    case MemberState::kFailed:
      break;
  }
  return "failed";
}

const char* state_name(ScrubState state) {
  constexpr std::array kNames = {"none", "running", "paused", "cancelled", "finished"};
  return kNames.at(static_cast<size_t>(state));
}

const char* state_name(SpareState state) {
  constexpr std::array kNames = {"ready", "unusable", "used"};
  return kNames.at(static_cast<size_t>(state));
}

std::vector<std::string> describe_fallbacks(const VolumeStatus& status) {
  std::vector<std::string> fallbacks;
  for (const auto& [member, problem, io] : status.members) {
    const bool open = member.state != MemberState::kFailed && problem.empty();
    if (member.role == Role::kArchive || !open) continue;
    if (!io.io_uring) {
      fallbacks.push_back(
          fmt::format("{} uses plain system calls, as io_uring is not available", member.path));
    }
    if (!io.direct_io) {
      fallbacks.push_back(fmt::format(
          "{} goes through the page cache, as its file system refuses O_DIRECT", member.path));
    }
  }
  return fallbacks;
}

}  // namespace fosterfs
