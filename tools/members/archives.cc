#include "tools/members/archives.h"

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/members/lineage_check.h"
#include "fs/members/standing.h"
#include "src/io/directory_store.h"
#include "tools/cli/moment.h"
#include "tools/cli/suggestion.h"
#include "tools/members/identity.h"
#include "tools/members/mounted_mark.h"

namespace fosterfs {
namespace {

// A backup names the same logs as the archive that it came from.
FoundArchive with_writer(const std::string& path, const Superblock& volume) {
  for (const Member& member : volume.members) {
    const auto mount = member.role == Role::kLog ? find_serving_mount(member.path) : std::nullopt;
    if (!mount) continue;
    const StatusReport report = ask_daemon(mount->mount_point);
    if (!report.daemon->read_only &&
        same_storage(report.member(Role::kArchive).member.path, path)) {
      return {path, mount};
    }
  }
  return {path, std::nullopt};
}

// Otherwise another copy's past would be shown as that of the member which the user has named.
void require_own_archive(const MemberRequest& request, const FoundLog& log,
                         const std::string& path) {
  Standing archived;
  try {
    const auto store = read_archive(path);
    archived = standing_of_archive(archive::Archive(*store, archive::Access::kReadOnly));
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return;  // The command may be the one that is to tell what is wrong with the archive.
  }
  if (kinship(archived, Standing::of(log.named.value_or(log.superblock))) != Kinship::kParted)
    return;
  fail(ESTALE, "{}; to use that archive all the same, name its folder instead",
       describe_parting("the archive " + path, request.member));
}

void require_history(const archive::Snapshot& snapshot) {
  if (snapshot.archive().end() == wal::kFirstLsn) {
    fail(ENODATA, "{} holds nothing; if it is a backup, that was never finished", snapshot.path());
  }
}

}  // namespace

bool is_archive(const std::string& path) {
  if (is_mount_point(path) || path_kind(path) != PathKind::kDirectory) return false;
  try {
    archive::read_identity(*read_archive(path));
  } catch (const Error& error) {
    return error.code() != EMEDIUMTYPE;
  }
  return true;
}

FoundArchive locate_archive(const MemberRequest& request) {
  if (path_kind(request.member) == PathKind::kDirectory) {
    const auto store = read_archive(request.member);
    const Superblock volume = archive::Archive(*store, archive::Access::kReadOnly).volume();
    return with_writer(request.member, volume);
  }
  const FoundLog log = locate_log(request);
  const std::string path = locate_members(request, log).archive;
  if (path.empty()) fail(ENOENT, "the volume of {} has no archive", request.member);
  require_own_archive(request, log, path);
  return with_writer(path, log.superblock);
}

FoundArchive find_archive(const std::string& target) {
  const std::string path = resolve_member(target);
  const std::optional<MountEntry> mount =
      is_archive(path) || is_member_device(path) ? std::nullopt : find_mount(path);
  if (!mount) return locate_archive({.member = path});
  const StatusReport report = ask_daemon(mount->mount_point);
  return {report.member(Role::kArchive).member.path, mount};
}

StatusReport ask_writer(const std::string& target, const ControlRequest& request) {
  const FoundArchive found = find_archive(target);
  if (!found.writer) fail(ENOTTY, "{} is not mounted, and this needs a mounted volume", target);
  return ask_daemon(found.writer->mount_point, request);
}

std::shared_ptr<FileStore> read_archive(const std::string& path) {
  return open_directory_store(path, {.read_only = true});
}

std::shared_ptr<archive::Snapshot> take_snapshot(const FoundArchive& found, EventSink& events) {
  try {
    if (found.writer) ask_daemon(found.writer->mount_point, {.command = ControlCommand::kSync});
  } catch (const Error& error) {
    events.report(Severity::kWarning,
                  fmt::format("the latest changes may be missing: {}", error.what()));
  }
  return std::make_shared<archive::Snapshot>(read_archive(found.path));
}

archive::Point find_moment(const archive::Snapshot& snapshot, const std::string& text,
                           WallTime now) {
  require_history(snapshot);
  const std::optional<WallTime> time = parse_time(text, now);
  if (!time) {
    std::vector<std::string> names;
    for (const archive::Point& mark : snapshot.marks()) {
      if (mark.mark == text) return mark;
      names.push_back(mark.mark);
    }
    const std::string hint = suggestion(text, names);
    fail(ENOENT, "'{}' is neither a mark nor a time like '2026-12-21 14:03' or '10m ago'; {}", text,
         hint.empty() ? fmt::format("see `fosterfs archive list {}`", shell_quote(snapshot.path()))
                      : hint);
  }
  // A time that format_time() has just rounded up is not in the future.
  if (*time <= std::chrono::ceil<std::chrono::seconds>(now)) {
    if (const auto point = snapshot.archive().point_at(*time)) return *point;
  }
  const archive::TimeSpan span = snapshot.archive().time_span();
  if (!span.oldest) fail(ERANGE, "{} holds no moment that has a time", snapshot.path());
  fail(ERANGE, "'{}' is outside the history in {}, which runs from {} to {}", text, snapshot.path(),
       format_time(span.oldest->time), format_time(span.newest->time));
}

archive::Point last_moment(const archive::Snapshot& snapshot, WallTime now) {
  require_history(snapshot);
  archive::Point last{snapshot.archive().end(), now};
  try {
    last.time = snapshot.archive().point_at(WallTime::max()).value_or(last).time;
  } catch (const Error& error) {
    if (error.code() != kDamaged) throw;  // The pages may be whole, though their time is lost.
  }
  return last;
}

}  // namespace fosterfs
