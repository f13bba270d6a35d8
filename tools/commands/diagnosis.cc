#include "tools/commands/diagnosis.h"

#include "fs/host/child_call.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/moment.h"
#include "tools/commands/new_place.h"
#include "tools/members/locate.h"

namespace fosterfs {
namespace {

constexpr const char* kSomeLog = "/dev/THE_LOG";

constexpr Duration kSearchPatience = std::chrono::milliseconds(700);
// Figures that are a moment late are usual on a busy machine.
constexpr uint64_t kStaleSeconds = 3;

struct KnownLog {
  std::string volume;
  std::string path;
};

// None if `member` leads to no log, as a dead or hung disk does not.
std::optional<KnownLog> find_log_of(const std::string& member) {
  ChildCall search([&] {
    const FoundLog log = locate_log(request_members(member, "", ""));
    return log.superblock.volume.to_string() + ' ' + log.path;
  });
  const std::optional<std::string> found = search.await(Deadline(kSearchPatience));
  if (!found) return std::nullopt;
  return KnownLog{found->substr(0, found->find(' ')), found->substr(found->find(' ') + 1)};
}

// The log that `mount MNT` would use.
std::optional<KnownLog> find_log_in_fstab(const std::string& mount_point) {
  const std::optional<std::string> source = fstab_source(mount_point);
  return source ? find_log_of(*source) : std::nullopt;
}

std::string advise_on_dead_daemon(const MountEntry& mount) {
  const std::string where = shell_quote(mount.mount_point);
  const std::optional<KnownLog> log = find_log_of(mount.source);
  const std::optional<KnownLog> listed = find_log_in_fstab(mount.mount_point);
  if (listed && (!log || log->volume == listed->volume)) {
    return fmt::format("run `fosterfs unmount {0} && mount {0}`", where);
  }
  return fmt::format(
      "run `fosterfs unmount {0} && mount.fosterfs {1} {0}`, and give mount.fosterfs your usual "
      "options with -o",
      where, log ? shell_quote(log->path) : kSomeLog);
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
    examine_shortage();
    examine_files();
    examine_data();
    examine_archive();
    examine_the_rest();
    examine_history();
    examine_freshness();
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

  bool is_short(Role role) const { return report_.volume.short_member == role; }

  std::string replace(const MemberStatus& lost) const {
    return replace(lost.member.role, suggest_place(report_, lost));
  }

  std::string replace(Role role, const std::string& path) const {
    return fmt::format("fosterfs replace --wait {}{} {}",
                       role == Role::kData ? "" : fmt::format("--role {} ", role_name(role)),
                       where_, shell_quote(path));
  }

  // The command for a writable mount in place of the present one. Only fstab knows its options.
  std::string mount_afresh(bool without_archive) {
    const std::optional<KnownLog> listed = find_log_in_fstab(report_.daemon->mount_point);
    if (listed && listed->volume == report_.volume.volume.to_string()) {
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
      const std::string data = suggest_place(report_, data_);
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
    const std::string log = suggest_place(report_, report_.member(Role::kLog));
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
    if (is(archive_, MemberState::kFailed)) append(action, " && ", replace(archive_));
    return {problem_, action};
  }

  void examine_only_log() {
    const MemberStatus& log = report_.member(Role::kLog);
    note(fmt::format(
             "The log {} has failed{}, so changes are refused. Replace it before you unmount.",
             log.member.path, because(log)),
         replace(log));
  }

  void examine_mirror() {
    const MemberStatus* log = find_log(MemberState::kFailed);
    if (log == nullptr) return;
    note(fmt::format("The log {} is out of service{}. The other goes on without a mirror.",
                     log->member.path, because(*log)),
         replace(*log));
  }

  void note_restore(const char* what, const Member& member) {
    note(fmt::format(writable() ? fmt::runtime("The {} {} is being restored. That ends by itself.")
                                : fmt::runtime("The restore of the {} {} needs a writable mount."),
                     what, member.path),
         "fosterfs wait " + where_);
  }

  // A member that lacks room is sound, so it is not to be replaced. Only the operator can know
  // what to delete, so there is no command.
  void examine_shortage() {
    if (!is_short(Role::kData) && !is_short(Role::kLog)) return;
    const MemberStatus* short_one = &report_.member(*report_.volume.short_member);
    for (const MemberStatus& status : report_.volume.members) {
      const bool troubled = is(status, MemberState::kCurrent) && !status.problem.empty();
      if (troubled && is_short(status.member.role)) short_one = &status;
    }
    note(fmt::format("Writes are refused for now, as the {} {} lacks room or another resource{}. "
                     "It has not failed. Make room on the disk that holds it, or delete files in "
                     "the volume. Writes then resume by themselves.",
                     is_short(Role::kData) ? "data device" : "log", short_one->member.path,
                     because(*short_one)),
         "");
  }

  void examine_data() {
    if (is(data_, MemberState::kRestoring)) {
      note_restore("data device", data_.member);
      return note_former_data();
    }
    if (is(data_, MemberState::kCurrent) && (data_.problem.empty() || is_short(Role::kData)))
      return;
    if (is(data_, MemberState::kCurrent) && report_.volume.archive.damaged != 0) {
      return note(fmt::format("The data device {} is failing{}. It is kept, because the archive is "
                              "damaged. Leave it attached until it is replaced.",
                              data_.member.path, because(data_)),
                  replace(data_));
    }
    note(fmt::format("The data device {} is out of service{}. The archive and the log stand in "
                     "for it until it is replaced.",
                     data_.member.path, because(data_)),
         replace(data_));
    note_former_data();
    if (const auto& spare = report_.spare; spare && spare->state == SpareState::kUnusable) {
      note(fmt::format("The spare {} cannot be used ({}).", spare->path, spare->problem), "");
    }
  }

  void note_former_data() {
    const std::optional<Member>& former = report_.volume.former_data;
    if (!former) return;
    if (former->state == MemberState::kCurrent) {
      note(fmt::format("Until then the former data device {} is kept up to date, so leave it "
                       "attached. `fosterfs replace --cancel {}` returns to it.",
                       former->path, where_),
           "");
    } else {
      note(fmt::format("Keep {} attached and unchanged until the replace is done: it is the last "
                       "resort for pages that the archive has lost.",
                       former->path),
           "");
    }
  }

  void examine_archive() {
    const VolumeStatus::Archive& figures = report_.volume.archive;
    const std::string the_archive = "The archive " + archive_.member.path;
    const bool full = figures.full != 0 || is_short(Role::kArchive) ||
                      archive_.problem.ends_with(describe_errno(ENOSPC));
    if (is(archive_, MemberState::kFailed)) {
      return note(fmt::format("{} is out of service{}. The data device holds the only copy.",
                              the_archive, because(archive_)),
                  replace(archive_));
    }
    if (full) note_full_archive();
    if (is(archive_, MemberState::kRestoring)) {
      note_restore("archive", archive_.member);
    } else if (figures.damaged != 0) {
      note(fmt::format("{} is damaged{}. A writable mount mends it from the data device by itself, "
                       "and keeps the marks and the history that is sound.",
                       the_archive, because(archive_)),
           "fosterfs wait " + where_);
    } else if (!archive_.problem.empty() && !full) {
      note(fmt::format("{} is failing{}. Changes stay in the log until that is full. If you can, "
                       "remove the cause first: a new archive has no history.",
                       the_archive, because(archive_)),
           fmt::format("{{ fosterfs sync {} || {}; }}", where_,
                       replace(Role::kArchive, kSomeFolder)));
    }
  }

  // Well below its limit, it is the disk that is short. Room for a fold is kept below the limit.
  bool is_near_limit() const {
    const VolumeStatus::Archive& figures = report_.volume.archive;
    return figures.limit_bytes != 0 &&
           (figures.bytes + figures.lag_bytes >= figures.limit_bytes / 2 ||
            archive_.problem.find("limit") != std::string::npos);
  }

  void note_full_archive() {
    for (const int code : {ENOMEM, ENOBUFS, EMFILE, ENFILE, ENOLCK, EAGAIN, ECANCELED}) {
      if (!archive_.problem.ends_with(describe_errno(code))) continue;
      return note(fmt::format("The daemon lacks memory, descriptors or threads to write the "
                              "archive{}. The archive has not failed. Raise the daemon's limits, "
                              "and archiving resumes by itself.",
                              because(archive_)),
                  "");
    }
    note(fmt::format("The archive is full{}. It has not failed. Delete files or marks, which "
                     "always works, or make room on its disk{}. Writes then resume by themselves.",
                     because(archive_),
                     is_near_limit() ? ", or raise its limit" : ", or move it to a larger one"),
         is_near_limit() ? "fosterfs archive set --archive-limit 0 " + where_ : "");
  }

  // No state but `healthy` goes without an explanation.
  void examine_the_rest() {
    if (!problem_.empty() || report_.volume.state == VolumeState::kHealthy) return;
    for (const MemberStatus& status : report_.volume.members) {
      if (status.problem.empty()) continue;
      note(fmt::format("The {} {} is failing{}.", role_name(status.member.role), status.member.path,
                       because(status)),
           "");
    }
  }

  void examine_history() {
    const VolumeStatus::Archive& figures = report_.volume.archive;
    if (figures.history_short == 0) return;
    note(fmt::format("The history was cut short for want of room: it reaches back {}, and the "
                     "retention is {}. Make room on the archive's disk{}, delete marks, or shorten "
                     "the retention with `fosterfs archive set --retain`.",
                     format_duration(std::chrono::seconds(figures.history_seconds)),
                     format_duration(std::chrono::seconds(figures.retain_seconds)),
                     figures.limit_bytes != 0 ? ", raise its limit" : ""),
         "");
  }

  void examine_freshness() {
    if (report_.stale_seconds < kStaleSeconds) return;
    note(fmt::format("This status may be out of date: the daemon has waited {} for newer figures, "
                     "as it does when a member hangs.",
                     format_duration(std::chrono::seconds(report_.stale_seconds))),
         "");
  }

  // This comes before a new archive, which can be filled only from a whole data device.
  void examine_files() {
    if (report_.damaged_files.empty() && report_.damaged_files_omitted == 0) return;
    // A scrub exits with 1 while a copy is out of service, which the later commands mend.
    const bool lacks_copy = is(data_, MemberState::kFailed) || is(archive_, MemberState::kFailed);
    note(fmt::format("Some files have pages that could not be rebuilt. A scrub tries them again, "
                     "and finds all such files. Put those that it still lists back from a backup, "
                     "or delete them. For one that cannot be deleted, unmount and run "
                     "`fsck.fosterfs -y --salvage {}`.",
                     shell_quote(log_path())),
         fmt::format(lacks_copy ? fmt::runtime("{{ fosterfs scrub --wait {} || [ $? = 1 ]; }}")
                                : fmt::runtime("fosterfs scrub --wait {}"),
                     where_));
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

bool is_well(const StatusReport& report, const Diagnosis& diagnosis) {
  return report.volume.state == VolumeState::kHealthy && diagnosis.problem.empty();
}

Error dead_daemon_error(const MountEntry& mount) {
  return {ENOTCONN, fmt::format("the daemon of {} is gone; {}", mount.mount_point,
                                advise_on_dead_daemon(mount))};
}

}  // namespace fosterfs
