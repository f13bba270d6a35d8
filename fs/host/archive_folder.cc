#include "fs/host/archive_folder.h"

#include <unistd.h>

#include <algorithm>

#include "archive/format/file_names.h"
#include "fs/host/mount_table.h"
#include "fs/host/paths.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"
#include "src/io/space_reserve.h"

namespace fosterfs {
namespace {

// For the daemon of a volume that was unmounted a moment ago.
constexpr Duration kLockWait = std::chrono::seconds(2);

bool belongs_to_archive(const std::string& name) {
  return name.starts_with("fosterfs-archive.") || name.starts_with("fosterfs-moved-from.") ||
         archive::is_marks_file(name) || archive::PartName::parse(name) ||
         archive::parse_damage_note(name) || archive::parse_unfinished(name) ||
         name.starts_with(SpaceReserve::kPrefix) || name == "lost+found";
}

}  // namespace

void require_no_mount_point(const std::string& path) {
  if (!is_mount_point(path)) return;
  fail(EINVAL, "{} is where a fosterfs volume is mounted; an archive needs a folder of its own",
       path);
}

void make_archive_private(const std::string& path) try {
  if (std::ranges::all_of(list_folder(path), belongs_to_archive)) make_private(path);
} catch (const Error&) {
  return;  // A folder that cannot be listed may hold anything.
}

ArchiveFolder::ArchiveFolder(std::string path, bool force) : path_(std::move(path)) {
  require_no_mount_point(path_);
  const PathKind kind = path_kind(path_);
  if (kind == PathKind::kMissing) {
    if (path_kind(parent_of(path_)) == PathKind::kDirectory) return;
    fail(ENOENT, "cannot create {}: there is no folder {}", path_, parent_of(path_));
  }
  if (kind != PathKind::kDirectory) fail(ENOTDIR, "the archive {} is not a folder", path_);
  store_ = open_directory_store(path_, {.lock_wait = kLockWait});
  if (::access(path_.c_str(), W_OK) != 0) fail_errno("cannot write to {}", path_);
  std::vector<std::string> names = list_folder(path_);
  std::erase(names, "lost+found");
  if (!force && !names.empty()) {
    fail(ENOTEMPTY, "{} is not empty; use -f to replace any archive in it", path_);
  }
}

ArchiveFolder::~ArchiveFolder() {
  if (!created_) return;
  try {
    for (const std::string& name : store_->list()) store_->remove(name);
    ::rmdir(path_.c_str());
  } catch (const Error&) {
    return;  // The failure that led here is the one to report.
  }
}

std::shared_ptr<FileStore> ArchiveFolder::provide() {
  if (!store_) {
    store_ = open_directory_store(path_, {.create = true});
    created_ = true;
  }
  return store_;
}

void ArchiveFolder::keep() {
  created_ = false;
  make_archive_private(path_);
}

}  // namespace fosterfs
