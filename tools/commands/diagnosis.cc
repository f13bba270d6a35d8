#include "tools/commands/diagnosis.h"

#include <unistd.h>

#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

// Run as it stands, a command with this is refused, since no image is created under /dev.
constexpr const char* kSomeDevice = "/dev/NEW_DEVICE";
constexpr const char* kSomeMountPoint = "/mnt";

// An unused name beside a failed image. Which disk replaces a disk is the operator's choice.
std::string suggest_replacement(const std::string& failed) {
  constexpr int kMaxTries = 100;
  const bool is_device = path_below("/dev", failed) && !path_below("/dev/shm", failed);
  if (is_device || ::access(parent_of(failed).c_str(), F_OK) != 0) return kSomeDevice;
  for (int tries = 1; tries <= kMaxTries; ++tries) {
    std::string path = fmt::format("{}.new{}", failed, tries == 1 ? "" : std::to_string(tries));
    if (::access(path.c_str(), F_OK) != 0) return path;
  }
  return kSomeDevice;
}

std::string mount_point_word(const StatusReport& report) {
  return shell_quote(report.daemon ? report.daemon->mount_point : kSomeMountPoint);
}

// Mounts the volume afresh, for writing.
std::string mount_command(const StatusReport& report) {
  const std::string where = mount_point_word(report);
  const std::string unmount = report.daemon ? fmt::format("fosterfs unmount {} && ", where) : "";
  return fmt::format("{}mount.fosterfs {} {}", unmount,
                     shell_quote(report.member(Role::kLog).member.path), where);
}

bool mounted_for_writing(const StatusReport& report) {
  return report.daemon && !report.daemon->read_only;
}

std::string because(const MemberStatus& status) {
  return status.problem.empty() ? "" : fmt::format(" ({})", status.problem);
}

Diagnosis diagnose_lost_log(const StatusReport& report) {
  const MemberStatus& log = report.member(Role::kLog);
  return {fmt::format("The log {} has failed{}, so changes are refused. Copy out what you need, "
                      "then mount again once the log works.",
                      log.member.path, because(log)),
          mount_command(report)};
}

Diagnosis diagnose_lost_data(const StatusReport& report) {
  const MemberStatus& data = report.member(Role::kData);
  const std::string mount = mounted_for_writing(report) ? "" : mount_command(report) + " && ";
  return {fmt::format("The data device {} is out of service{}. The archive and the log stand in "
                      "for it until it is replaced.",
                      data.member.path, because(data)),
          fmt::format("{}fosterfs replace --wait {} {}", mount, mount_point_word(report),
                      shell_quote(suggest_replacement(data.member.path)))};
}

Diagnosis diagnose_archive(const StatusReport& report) {
  const MemberStatus& archive = report.member(Role::kArchive);
  return {fmt::format("The archive {} is failing{}. Changes stay in the log until that is full. "
                      "Remove the cause, such as a full disk, first.",
                      archive.member.path, because(archive)),
          mounted_for_writing(report) ? "fosterfs sync " + mount_point_word(report)
                                      : mount_command(report)};
}

Diagnosis diagnose_restore(const StatusReport& report) {
  const std::string& path = report.member(Role::kData).member.path;
  if (mounted_for_writing(report)) {
    return {fmt::format("The data device {} is being restored. That needs no action.", path), ""};
  }
  return {fmt::format("The restore of {} resumes when the volume is mounted for writing.", path),
          mount_command(report)};
}

}  // namespace

Diagnosis diagnose(const StatusReport& report) {
  const MemberStatus& data = report.member(Role::kData);
  switch (report.volume.state) {
    case VolumeState::kFailed:
      return diagnose_lost_log(report);
    case VolumeState::kRestoring:
      return diagnose_restore(report);
    case VolumeState::kDegraded:
      return data.member.state == MemberState::kFailed || !data.problem.empty()
                 ? diagnose_lost_data(report)
                 : diagnose_archive(report);
    case VolumeState::kHealthy:
      break;
  }
  if (report.damaged_files.empty() && report.damaged_files_omitted == 0) return {};
  return {
      "Some files have pages that could not be rebuilt. Delete them, or put them back from a "
      "backup. A scrub finds all such files.",
      mounted_for_writing(report) ? "fosterfs scrub --wait " + mount_point_word(report) : ""};
}

}  // namespace fosterfs
