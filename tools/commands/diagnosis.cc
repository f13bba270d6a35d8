#include "tools/commands/diagnosis.h"

#include <unistd.h>

#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/moment.h"

namespace fosterfs {
namespace {

// Run as it stands, a command with one of these is refused: no image is created under /dev, and no
// archive without the folder above it.
constexpr const char* kSomeDevice = "/dev/NEW_DEVICE";
constexpr const char* kSomeFolder = "/NEW_DISK/archive";

// An unused name beside a failed image or folder. Which disk replaces a disk is the operator's
// choice.
std::string suggest_replacement(const Member& failed) {
  constexpr int kMaxTries = 100;
  if (!is_device_path(failed.path) && ::access(parent_of(failed.path).c_str(), F_OK) == 0) {
    for (int tries = 1; tries <= kMaxTries; ++tries) {
      std::string path =
          fmt::format("{}.new{}", failed.path, tries == 1 ? "" : std::to_string(tries));
      if (::access(path.c_str(), F_OK) != 0) return path;
    }
  }
  return failed.role == Role::kArchive ? kSomeFolder : kSomeDevice;
}

std::string because(const MemberStatus& status) {
  return status.problem.empty() ? "" : fmt::format(" ({})", status.problem);
}

bool is(const MemberStatus& status, MemberState state) { return status.member.state == state; }

void append(std::string& text, const char* separator, const std::string& more) {
  text += (text.empty() ? "" : separator) + more;
}

// Gathers the faults of a volume, in the order in which they can be mended.
class Examination {
 public:
  explicit Examination(const StatusReport& report)
      : report_(report),
        data_(report.member(Role::kData)),
        archive_(report.member(Role::kArchive)),
        where_(report.daemon ? shell_quote(report.daemon->mount_point) : "\"$m\"") {}

  Diagnosis run() {
    if (report_.volume.state != VolumeState::kFailed) {
      examine_mirror();
    } else if (!report_.daemon) {
      return without_log();
    } else if (find_log(MemberState::kCurrent) == nullptr && is(archive_, MemberState::kCurrent)) {
      examine_only_log();
    } else {
      return without_two_members();
    }
    examine_data();
    examine_archive();
    examine_files();
    return {problem_, action_.empty() ? "" : with_writable_mount(action_)};
  }

 private:
  const MemberStatus* find_log(MemberState state) const {
    for (const MemberStatus& status : report_.volume.members) {
      if (status.member.role == Role::kLog && is(status, state)) return &status;
    }
    return nullptr;
  }

  const std::string& log_path() const {
    const MemberStatus* log = find_log(MemberState::kCurrent);
    return (log != nullptr ? *log : report_.member(Role::kLog)).member.path;
  }

  bool writable() const { return report_.daemon && !report_.daemon->read_only; }

  void note(const std::string& problem, const std::string& command) {
    append(problem_, " ", problem);
    if (!command.empty()) append(action_, " && ", command);
  }

  std::string replace(const Member& lost) const {
    const std::string role =
        lost.role == Role::kData ? "" : fmt::format("--role {} ", role_name(lost.role));
    return fmt::format("fosterfs replace --wait {}{} {}", role, where_,
                       shell_quote(suggest_replacement(lost)));
  }

  std::string with_writable_mount(const std::string& command) const {
    if (writable()) return command;
    const std::string mount = fmt::format("mount.fosterfs {}{} {}",
                                          is(archive_, MemberState::kFailed) ? "-o noarchive " : "",
                                          shell_quote(log_path()), where_);
    if (report_.daemon)
      return fmt::format("fosterfs unmount {} && {} && {}", where_, mount, command);
    return fmt::format("m=$(mktemp -d) && {0} && {1} && fosterfs unmount {2} && rmdir {2}", mount,
                       command, where_);
  }

  Diagnosis without_log() const {
    const MemberStatus& log = report_.member(Role::kLog);
    const std::string problem =
        fmt::format("The volume does not mount without its log{}.", because(log));
    if (!is(archive_, MemberState::kCurrent)) return {problem + " Its archive is lost too.", ""};
    const std::string data = suggest_replacement(data_.member);
    return {
        problem + " The archive can make a new volume, which lacks only what the log alone held.",
        fmt::format(
            "fosterfs restore {}{} {}",
            data == kSomeDevice ? fmt::format("--log /dev/NEW_LOG --archive {} ", kSomeFolder) : "",
            shell_quote(archive_.member.path), shell_quote(data))};
  }

  Diagnosis without_two_members() const {
    const MemberStatus& other =
        find_log(MemberState::kCurrent) != nullptr ? data_ : report_.member(Role::kLog);
    // The daemon of a failed volume cannot close it, so the unmount ends in an error.
    std::string action = fmt::format("fosterfs unmount {0}; mount.fosterfs {1} {0}", where_,
                                     shell_quote(log_path()));
    if (is(archive_, MemberState::kFailed)) append(action, " && ", replace(archive_.member));
    return {fmt::format("Both {}{} and the archive {}{} have failed, so changes are refused. Copy "
                        "out what can be read. Once {} works again, mount afresh.",
                        other.member.path, because(other), archive_.member.path, because(archive_),
                        other.member.path),
            action};
  }

  void examine_only_log() {
    const MemberStatus& log = report_.member(Role::kLog);
    note(fmt::format(
             "The log {} has failed{}, so changes are refused. Replace it before you unmount.",
             log.member.path, because(log)),
         replace(log.member));
  }

  void examine_mirror() {
    const MemberStatus* log = find_log(MemberState::kFailed);
    if (log == nullptr) return;
    note(fmt::format("The log {} is out of service{}. The other goes on without a mirror.",
                     log->member.path, because(*log)),
         replace(log->member));
  }

  void note_restore(const char* what, const Member& member) {
    note(fmt::format(writable() ? fmt::runtime("The {} {} is being restored. That ends by itself.")
                                : fmt::runtime("The restore of the {} {} needs a writable mount."),
                     what, member.path),
         "fosterfs wait " + where_);
  }

  void examine_data() {
    if (is(data_, MemberState::kRestoring)) return note_restore("data device", data_.member);
    if (is(data_, MemberState::kCurrent) && data_.problem.empty()) return;
    note(fmt::format("The data device {} is out of service{}. The archive and the log stand in "
                     "for it until it is replaced.",
                     data_.member.path, because(data_)),
         replace(data_.member));
  }

  void examine_archive() {
    const VolumeStatus::Archive& figures = report_.volume.archive;
    const std::string the_archive = "The archive " + archive_.member.path;
    if (is(archive_, MemberState::kRestoring)) {
      note_restore("archive", archive_.member);
    } else if (is(archive_, MemberState::kFailed)) {
      note(fmt::format("{} is out of service{}. The data device holds the only copy.", the_archive,
                       because(archive_)),
           replace(archive_.member));
    } else if (figures.damaged != 0) {
      note(fmt::format("{} is damaged{}. A mounted volume mends it, at the cost of its history, "
                       "unless it has marks.",
                       the_archive, because(archive_)),
           replace(archive_.member));
    } else if (!archive_.problem.empty()) {
      // A new archive would be no better off on a full disk.
      const bool full = figures.full != 0 || archive_.problem.ends_with(describe_errno(ENOSPC));
      const std::string retry = "fosterfs sync " + where_;
      note(fmt::format("{} is failing{}. Changes stay in the log until that is full. {}",
                       the_archive, because(archive_),
                       full ? "Make room on its disk first."
                            : "If you can, remove the cause first: a new archive has no history."),
           full ? retry : fmt::format("{{ {} || {}; }}", retry, replace(archive_.member)));
    } else if (figures.full != 0) {
      note(
          "The archive is full, so writes may be refused. Delete files or marks, make room on its "
          "disk, or raise its limit.",
          figures.limit_bytes == 0 ? "" : "fosterfs archive set --archive-limit 0 " + where_);
    }
  }

  void examine_files() {
    if (report_.damaged_files.empty() && report_.damaged_files_omitted == 0) return;
    note(
        "Some files have pages that could not be rebuilt. Delete them, or put them back from a "
        "backup. A scrub finds all such files.",
        writable() && action_.empty() ? "fosterfs scrub --wait " + where_ : "");
  }

  const StatusReport& report_;
  const MemberStatus& data_;
  const MemberStatus& archive_;
  const std::string where_;  // the mount point, as a word for the shell
  std::string problem_;
  std::string action_;
};

}  // namespace

Diagnosis diagnose(const StatusReport& report) {
  if (const uint64_t as_of = report.volume.archive.as_of; as_of != 0) {
    return {
        fmt::format("This is the volume as of {}, from the archive alone. That needs no action.",
                    format_time(WallTime(std::chrono::seconds(as_of)))),
        ""};
  }
  return Examination(report).run();
}

std::string remount_command(const std::string& member, const std::string& mount_point) {
  return fmt::format("fosterfs unmount {0} && mount.fosterfs {1} {0}", shell_quote(mount_point),
                     shell_quote(member));
}

}  // namespace fosterfs
