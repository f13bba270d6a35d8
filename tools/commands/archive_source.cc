#include "tools/commands/archive_source.h"

#include "fs/control/client.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "tools/commands/status.h"
#include "tools/members/identity.h"
#include "tools/members/mounted_mark.h"

namespace fosterfs {
namespace {

constexpr Duration kLogPatience = std::chrono::seconds(5);

// Where the log was when the archive last heard of it, and where mkfs puts it by default.
std::vector<std::string> likely_logs(const std::string& path, const Superblock& volume) {
  std::vector<std::string> logs;
  for (const Member& member : volume.members) {
    if (member.role == Role::kLog) logs.push_back(member.path);
  }
  if (path.ends_with(kArchiveSuffix)) {
    logs.push_back(path.substr(0, path.rfind(kArchiveSuffix)) + kLogSuffix);
  }
  return logs;
}

bool is_log_of(const std::string& log, const std::string& path, const VolumeId& volume) try {
  if (peek_superblock(log, kLogPatience).volume != volume) return false;
  const MemberRequest request{.member = log, .io_timeout = kLogPatience};
  const FoundLog found = locate_log(request);
  return same_storage(found.superblock.member(Role::kArchive).path, path) ||
         same_storage(locate_members(request, found).archive, path);
} catch (const Error&) {
  return false;
}

// Nothing is archiving for this volume, so what only its log holds stays there.
void examine_at_rest(ArchiveSource& source, const std::string& member) {
  try {
    const std::optional<MountEntry> mount = find_serving_mount(locate_log({member}).path);
    source.status = mount ? ask_daemon(mount->mount_point) : look_at_unmounted({member});
  } catch (const Error& error) {
    source.shortfall = fmt::format("the archive may lack the latest changes: {}", error.what());
    source.is_refused = error.is_damage() || error.code() == ESTALE;
  }
}

std::string find_shortfall(const StatusReport& report) {
  const MemberStatus& archive = report.member(Role::kArchive);
  if (archive.member.state == MemberState::kFailed) {
    return fmt::format(
        "the archive is out of service ({}), and lacks all changes since; see "
        "fosterfs status",
        archive.problem);
  }
  if (archive.member.state == MemberState::kRestoring) {
    return "the archive is still being filled from the data device; see fosterfs status";
  }
  const bool archiving = report.daemon && !report.daemon->read_only;
  if (archiving || report.volume.archive.lag_bytes == 0) return "";
  return fmt::format(
      "the volume was not unmounted cleanly, and its log {} holds {} that the archive lacks; a "
      "writable mount archives that",
      report.member(Role::kLog).member.path, format_size(report.volume.archive.lag_bytes));
}

}  // namespace

ArchiveSource examine_source(const std::string& target) {
  ArchiveSource source{find_archive(target)};
  if (source.archive.writer) source.status = ask_daemon(source.archive.writer->mount_point);
  // A mount of the past stands for the archive that it shows.
  if (source.status && source.status->volume.archive.as_of != 0) {
    return examine_source(source.archive.path);
  }
  if (!source.archive.writer) {
    const std::string named = resolve_member(target);
    const std::optional<std::string> member =
        path_kind(named) == PathKind::kDirectory ? find_log_of_archive(named) : named;
    if (member) examine_at_rest(source, *member);
  }
  if (source.status) source.shortfall = find_shortfall(*source.status);
  return source;
}

ArchiveSource sync_source(const std::string& target) {
  ArchiveSource source = examine_source(target);
  if (!source.archive.writer || !source.shortfall.empty()) return source;
  try {
    source.status =
        ask_daemon(source.archive.writer->mount_point, {.command = ControlCommand::kSync});
    source.shortfall = find_shortfall(*source.status);
    // The archive may have been moved meanwhile.
    source.archive.path = source.status->member(Role::kArchive).member.path;
  } catch (const Error& error) {
    source.shortfall = fmt::format(
        "the archive may lack the latest changes: {}; see fosterfs status", error.what());
  }
  return source;
}

std::optional<std::string> find_missing_end(const ArchiveSource& source,
                                            const archive::Archive& opened) {
  const uint64_t expected = source.status ? source.status->volume.archive.end_lsn : 0;
  if (opened.end().value() >= expected) return std::nullopt;
  return fmt::format(
      "{} ends at LSN {}, but the volume has archived up to {}, so its newest files "
      "are missing; see fosterfs status",
      source.archive.path, opened.end(), expected);
}

std::optional<std::string> find_log_of_archive(const std::string& path) try {
  const auto store = read_archive(path);
  const Superblock volume = archive::Archive(*store, archive::Access::kReadOnly).volume();
  for (std::string& log : likely_logs(path, volume)) {
    if (is_log_of(log, path, volume.volume)) return std::move(log);
  }
  return std::nullopt;
} catch (const Error&) {
  return std::nullopt;
}

}  // namespace fosterfs
