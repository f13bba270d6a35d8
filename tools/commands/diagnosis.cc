#include "tools/commands/diagnosis.h"

#include <unistd.h>

#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/moment.h"
#include "tools/members/locate.h"

namespace fosterfs {
namespace {

// Run as it stands, a command with one of these is refused: no image is created under /dev, and no
// archive without the folder above it.
constexpr const char* kSomeDevice = "/dev/NEW_DEVICE";
constexpr const char* kSomeFolder = "/NEW_DISK/archive";
constexpr const char* kSomeLog = "/dev/THE_LOG";

constexpr Duration kSearchPatience = std::chrono::seconds(3);

// None if `member` leads to no log, as a dead disk does not.
std::optional<FoundLog> find_log_of(const std::string& member) try {
  MemberRequest request = request_members(member, "", "");
  request.io_timeout = kSearchPatience;
  return locate_log(request);
} catch (const Error&) {
  return std::nullopt;
}

// The log that `mount MNT` would use.
std::optional<FoundLog> find_log_in_fstab(const std::string& mount_point) {
  const std::optional<std::string> source = fstab_source(mount_point);
  return source ? find_log_of(*source) : std::nullopt;
}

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
    examine_files();
    examine_data();
    examine_archive();
    if (!action_.empty() && !writable()) mount_first();
    return {problem_, action_};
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
    return replace(lost.role, suggest_replacement(lost));
  }

  std::string replace(Role role, const std::string& path) const {
    return fmt::format("fosterfs replace --wait {}{} {}",
                       role == Role::kData ? "" : fmt::format("--role {} ", role_name(role)),
                       where_, shell_quote(path));
  }

  // The command for a writable mount in place of the present one. Only fstab knows its options.
  std::string mount_afresh(bool without_archive) {
    const std::optional<FoundLog> listed = find_log_in_fstab(report_.daemon->mount_point);
    if (listed && listed->superblock.volume == report_.volume.volume) {
      return fmt::format("mount -o rw{} {}", without_archive ? ",noarchive" : "", where_);
    }
    note("Give mount.fosterfs your usual options with -o.", "");
    return mount_by(log_path(), without_archive);
  }

  std::string mount_by(const std::string& log, bool without_archive) const {
    return fmt::format("mount.fosterfs {}{} {}", without_archive ? "-o noarchive " : "",
                       shell_quote(log), where_);
  }

  std::string in_passing(const std::string& mount, const std::string& command) const {
    return fmt::format("m=$(mktemp -d) && {0} && {1} && fosterfs unmount {2} && rmdir {2}", mount,
                       command, where_);
  }

  void mount_first() {
    const bool without_archive = is(archive_, MemberState::kFailed);
    if (report_.daemon) {
      const std::string mount = mount_afresh(without_archive);
      action_ = fmt::format("fosterfs unmount {} && {} && {}", where_, mount, action_);
    } else {
      action_ = in_passing(mount_by(log_path(), without_archive), action_);
    }
    if (!without_archive) return;
    note(
        "If the archive's disk is only detached, attach that instead: a mount with -o noarchive "
        "gives the archive up for good.",
        "");
    if (action_.find(kSomeFolder) != std::string::npos) {
      action_ = fmt::format("ls -d {} && {}", parent_of(kSomeFolder), action_);
    }
  }

  Diagnosis without_log() {
    note(fmt::format("The volume does not mount without its log{}.",
                     because(report_.member(Role::kLog))),
         "");
    if (report_.renewal_loss == "") {
      renew_log();
    } else if (is(archive_, MemberState::kCurrent)) {
      if (report_.renewal_loss)
        note("A new log in place would take -f. " + *report_.renewal_loss, "");
      const std::string data = suggest_replacement(data_.member);
      note("The archive can make a new volume, which lacks only what the log alone held.",
           fmt::format("fosterfs restore {}{} {}",
                       data == kSomeDevice
                           ? fmt::format("--log /dev/NEW_LOG --archive {} ", kSomeFolder)
                           : "",
                       shell_quote(archive_.member.path), shell_quote(data)));
    } else if (is(data_, MemberState::kCurrent)) {
      note(fmt::format("Its archive {} cannot be used either. If both are lost, mount the data "
                       "device by itself, read-only, and copy its files to a new volume.",
                       archive_.member.path),
           fmt::format("m=$(mktemp -d) && mount.fosterfs -o nolog {0} {1} && echo {1}",
                       shell_quote(data_.member.path), where_));
    } else {
      note("Neither its data device nor its archive can be used. Restore it from a backup.", "");
    }
    return {problem_, action_};
  }

  void renew_log() {
    const std::string log = suggest_replacement(report_.member(Role::kLog).member);
    note(
        "If its disk is only detached, attach that and mount. A new log takes the volume back to "
        "the end of its archive, and gives up the changes that only the old one holds.",
        fmt::format(
            "fosterfs replace --role log {} {} && {}", shell_quote(data_.member.path),
            shell_quote(log),
            in_passing(mount_by(log, /*without_archive=*/false), "fosterfs wait " + where_)));
  }

  Diagnosis without_two_members() {
    const MemberStatus& other =
        find_log(MemberState::kCurrent) != nullptr ? data_ : report_.member(Role::kLog);
    note(fmt::format("Both {}{} and the archive {}{} have failed, so changes are refused. Copy "
                     "out what can be read. Once {} works again, mount afresh.",
                     other.member.path, because(other), archive_.member.path, because(archive_),
                     other.member.path),
         "");
    // The daemon of a failed volume cannot close it, so the unmount ends in an error.
    std::string action =
        fmt::format("fosterfs unmount {}; {}", where_, mount_afresh(/*without_archive=*/false));
    if (is(archive_, MemberState::kFailed)) append(action, " && ", replace(archive_.member));
    return {problem_, action};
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
    } else if (figures.full != 0 && figures.limit_bytes == 0) {
      note(fmt::format("The archive is full{}, so writes may be refused. Delete files or marks, "
                       "make room on its disk, or move it to a larger one.",
                       because(archive_)),
           replace(Role::kArchive, kSomeFolder));
    } else if (!archive_.problem.empty()) {
      // A new archive would be no better off on the same full disk.
      const bool full = figures.full != 0 || archive_.problem.ends_with(describe_errno(ENOSPC));
      note(fmt::format("{} is failing{}. Changes stay in the log until that is full. {}",
                       the_archive, because(archive_),
                       full ? "Make room on its disk first, or move it to a larger one."
                            : "If you can, remove the cause first: a new archive has no history."),
           fmt::format("{{ fosterfs sync {} || {}; }}", where_,
                       full ? replace(Role::kArchive, kSomeFolder) : replace(archive_.member)));
    } else if (figures.full != 0) {
      note(
          "The archive is full, so writes may be refused. Delete files or marks, make room on its "
          "disk, or raise its limit.",
          "fosterfs archive set --archive-limit 0 " + where_);
    }
  }

  // This comes before a new archive, which can be filled only from a whole data device.
  void examine_files() {
    if (report_.damaged_files.empty() && report_.damaged_files_omitted == 0) return;
    note(fmt::format("Some files have pages that could not be rebuilt. A scrub tries them again, "
                     "and finds all such files. Put those that it still lists back from a backup, "
                     "or delete them. For one that cannot be deleted, unmount and run "
                     "`fsck.fosterfs -y --salvage {}`.",
                     shell_quote(log_path())),
         "fosterfs scrub --wait " + where_);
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

std::string advise_on_dead_daemon(const MountEntry& mount) {
  const std::string where = shell_quote(mount.mount_point);
  const std::optional<FoundLog> log = find_log_of(mount.source);
  const std::optional<FoundLog> listed = find_log_in_fstab(mount.mount_point);
  if (listed && (!log || log->superblock.volume == listed->superblock.volume)) {
    return fmt::format("run `fosterfs unmount {0} && mount {0}`", where);
  }
  return fmt::format(
      "run `fosterfs unmount {0} && mount.fosterfs {1} {0}`, and give mount.fosterfs your usual "
      "options with -o",
      where, log ? shell_quote(log->path) : kSomeLog);
}

}  // namespace fosterfs
