#include "tools/commands/archive_copy.h"

#include <sys/stat.h>
#include <unistd.h>

#include "fs/control/client.h"
#include "fs/host/archive_folder.h"
#include "fs/host/paths.h"
#include "fs/host/topology.h"
#include "tools/cli/activity.h"

namespace fosterfs {
namespace {

// Otherwise the daemon could not use the files.
bool is_ours(const std::string& path) {
  struct stat status{};
  return ::stat(path.c_str(), &status) == 0 && status.st_uid == ::geteuid();
}

}  // namespace

void require_elsewhere(const std::string& destination, const FoundArchive& source) {
  if (path_below(real_path(source.path), real_path(destination))) {
    fail(EINVAL, "{} is in the archive that is to be copied; choose another folder", destination);
  }
  if (source.writer && std::ranges::count(devices_under(destination), source.writer->device) != 0) {
    refuse_inside_mount(destination, source.writer->mount_point);
  }
}

void run_with_progress(archive::Backup& backup, const std::string& activity) {
  const auto total = static_cast<double>(backup.bytes_to_read());
  for (Activity shown(activity); backup.step();) {
    shown.update(static_cast<uint64_t>(backup.progress() * total), backup.bytes_to_read());
  }
}

bool copy_ahead(const MountEntry& mount, const std::string& destination) {
  const StatusReport report = ask_daemon(mount.mount_point);
  const MemberStatus& old = report.member(Role::kArchive);
  if (report.daemon->read_only || !old.problem.empty() || !is_ours(old.member.path)) return false;
  try {
    require_elsewhere(destination, {old.member.path, mount});
    ArchiveFolder folder(destination, /*force=*/false);
    const auto source = read_archive(old.member.path);
    const archive::Archive original(*source, archive::Access::kReadOnly);
    const auto store = folder.provide();
    archive::Backup backup(original, *store);
    run_with_progress(backup, "copying the archive");
    folder.keep();
    return true;
  } catch (const Error& error) {
    if (error.code() == EINTR) throw;
    return false;  // The daemon meets the same trouble, and knows what to make of it.
  }
}

}  // namespace fosterfs
