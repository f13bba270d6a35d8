#include "tools/commands/diagnosis.h"

#include <unistd.h>

#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/moment.h"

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

// The first log in that state, or else the first of all.
const MemberStatus& find_log(const StatusReport& report, MemberState state) {
  for (const MemberStatus& status : report.volume.members) {
    if (status.member.role == Role::kLog && status.member.state == state) return status;
  }
  return report.member(Role::kLog);
}

// Mounts the volume afresh, for writing.
std::string mount_command(const StatusReport& report) {
  const std::string where = mount_point_word(report);
  const std::string unmount = report.daemon ? fmt::format("fosterfs unmount {} && ", where) : "";
  return fmt::format("{}mount.fosterfs {} {}", unmount,
                     shell_quote(find_log(report, MemberState::kCurrent).member.path), where);
}

bool mounted_for_writing(const StatusReport& report) {
  return report.daemon && !report.daemon->read_only;
}

std::string because(const MemberStatus& status) {
  return status.problem.empty() ? "" : fmt::format(" ({})", status.problem);
}

std::string replace_command(const StatusReport& report, const Member& lost) {
  const std::string mount = mounted_for_writing(report) ? "" : mount_command(report) + " && ";
  const std::string role =
      lost.role == Role::kData ? "" : fmt::format("--role {} ", role_name(lost.role));
  return fmt::format("{}fosterfs replace --wait {}{} {}", mount, role, mount_point_word(report),
                     shell_quote(suggest_replacement(lost.path)));
}

Diagnosis diagnose_refusal(const StatusReport& report) {
  const MemberStatus& data = report.member(Role::kData);
  const MemberStatus& log = report.member(Role::kLog);
  const MemberStatus& archive = report.member(Role::kArchive);
  const bool log_works =
      find_log(report, MemberState::kCurrent).member.state == MemberState::kCurrent;
  if (!log_works && archive.member.state == MemberState::kCurrent) {
    return {fmt::format(
                "The log {} has failed{}, so changes are refused. Replace it before you unmount.",
                log.member.path, because(log)),
            replace_command(report, log.member)};
  }
  const MemberStatus& other = log_works ? data : log;
  return {
      fmt::format("Both {}{} and the archive {}{} have failed, so changes are refused. Copy out "
                  "what can be read, then mount again once one of them works.",
                  other.member.path, because(other), archive.member.path, because(archive)),
      mount_command(report)};
}

Diagnosis diagnose_lost_data(const StatusReport& report) {
  const MemberStatus& data = report.member(Role::kData);
  return {fmt::format("The data device {} is out of service{}. The archive and the log stand in "
                      "for it until it is replaced.",
                      data.member.path, because(data)),
          replace_command(report, data.member)};
}

Diagnosis diagnose_mirror(const StatusReport& report) {
  const MemberStatus& log = find_log(report, MemberState::kFailed);
  return {fmt::format("The log {} is out of service{}. The other goes on without a mirror.",
                      log.member.path, because(log)),
          replace_command(report, log.member)};
}

Diagnosis diagnose_archive(const StatusReport& report) {
  const MemberStatus& archive = report.member(Role::kArchive);
  if (archive.member.state == MemberState::kFailed) {
    return {fmt::format("The archive {} is out of service{}. The data device holds the only copy.",
                        archive.member.path, because(archive)),
            replace_command(report, archive.member)};
  }
  if (report.volume.archive.damaged != 0) {
    return {fmt::format("The archive {} is damaged{}. A mounted volume mends it, at the cost of "
                        "its history, unless it has marks.",
                        archive.member.path, because(archive)),
            replace_command(report, archive.member)};
  }
  return {fmt::format("The archive {} is failing{}. Changes stay in the log until that is full. "
                      "Remove the cause, such as a full disk, first.",
                      archive.member.path, because(archive)),
          mounted_for_writing(report) ? "fosterfs sync " + mount_point_word(report)
                                      : mount_command(report)};
}

Diagnosis diagnose_restore(const StatusReport& report) {
  const bool seeding = report.member(Role::kArchive).member.state == MemberState::kRestoring;
  const std::string& path = report.member(seeding ? Role::kArchive : Role::kData).member.path;
  if (mounted_for_writing(report)) {
    return {fmt::format("The {} {} is being restored. That needs no action.",
                        seeding ? "archive" : "data device", path),
            ""};
  }
  return {fmt::format("The restore of {} resumes when the volume is mounted for writing.", path),
          mount_command(report)};
}

}  // namespace

Diagnosis diagnose(const StatusReport& report) {
  if (const uint64_t as_of = report.volume.archive.as_of; as_of != 0) {
    return {
        fmt::format("This is the volume as of {}, from the archive alone. That needs no action.",
                    format_time(WallTime(std::chrono::seconds(as_of)))),
        ""};
  }
  const MemberStatus& data = report.member(Role::kData);
  switch (report.volume.state) {
    case VolumeState::kFailed:
      return diagnose_refusal(report);
    case VolumeState::kRestoring:
      return diagnose_restore(report);
    case VolumeState::kDegraded:
      if (data.member.state == MemberState::kFailed || !data.problem.empty())
        return diagnose_lost_data(report);
      return report.member(Role::kArchive).problem.empty() ? diagnose_mirror(report)
                                                           : diagnose_archive(report);
    case VolumeState::kHealthy:
      break;
  }
  if (report.volume.archive.full != 0) {
    return {
        "The archive is full, so writes may be refused. Delete files or marks, make room on its "
        "disk, or raise its limit.",
        report.volume.archive.limit_bytes == 0
            ? ""
            : "fosterfs archive set --archive-limit 0 " + mount_point_word(report)};
  }
  if (report.damaged_files.empty() && report.damaged_files_omitted == 0) return {};
  return {
      "Some files have pages that could not be rebuilt. Delete them, or put them back from a "
      "backup. A scrub finds all such files.",
      mounted_for_writing(report) ? "fosterfs scrub --wait " + mount_point_word(report) : ""};
}

}  // namespace fosterfs
