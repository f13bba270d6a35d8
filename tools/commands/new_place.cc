#include "tools/commands/new_place.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "fs/host/child_call.h"
#include "fs/host/paths.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr Duration kDiskPatience = std::chrono::milliseconds(300);

// A file that was deleted, emptied or taken out of service says nothing against its disk.
bool blames_disk(const std::string& problem) {
  constexpr std::array kCodes = {EIO, EROFS, ENOSPC, EDQUOT, ETIMEDOUT, EUCLEAN, ENOTCONN};
  return problem.find("answer") != std::string::npos || std::ranges::any_of(kCodes, [&](int code) {
           return problem.find(describe_errno(code)) != std::string::npos;
         });
}

bool on_same_file_system(const std::string& one, const std::string& other) {
  struct stat first{};
  struct stat second{};
  return ::stat(one.c_str(), &first) == 0 && ::stat(other.c_str(), &second) == 0 &&
         first.st_dev == second.st_dev;
}

// Another member that works there is the proof. An empty folder is what a detached disk leaves.
bool is_on_working_disk(const VolumeStatus& volume, const std::string& folder) {
  return !list_folder(folder).empty() &&
         std::ranges::any_of(volume.members, [&](const MemberStatus& other) {
           return other.member.state == MemberState::kCurrent && other.problem.empty() &&
                  on_same_file_system(folder, other.member.path);
         });
}

// Empty if there is no fit place.
std::string find_name_beside(const VolumeStatus& volume, const Member& lost) {
  constexpr int kMaxTries = 100;
  const std::string folder = parent_of(lost.path);
  const uint64_t needed = lost.role == Role::kLog ? volume.log.device_bytes : volume.used_bytes;
  if (room_in(folder) <= needed || !is_on_working_disk(volume, folder)) return "";
  for (int tries = 1; tries <= kMaxTries; ++tries) {
    std::string path = fmt::format("{}.new{}", lost.path, tries == 1 ? "" : std::to_string(tries));
    if (::access(path.c_str(), F_OK) != 0) return path;
  }
  return "";
}

}  // namespace

std::string suggest_place(const StatusReport& report, const MemberStatus& lost) {
  if (!is_device_path(lost.member.path) && !blames_disk(lost.problem)) {
    ChildCall search([&] { return find_name_beside(report.volume, lost.member); });
    std::string name = search.await(Deadline(kDiskPatience)).value_or("");
    if (!name.empty()) return name;
  }
  return lost.member.role == Role::kArchive ? kSomeFolder : kSomeDevice;
}

}  // namespace fosterfs
