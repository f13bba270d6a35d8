#include "fs/host/archive_folder.h"

#include <unistd.h>

#include "fs/host/paths.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"

namespace fosterfs {
namespace {

// For the daemon of a volume that was unmounted a moment ago.
constexpr Duration kLockWait = std::chrono::seconds(2);

}  // namespace

ArchiveFolder::ArchiveFolder(std::string path, bool force) : path_(std::move(path)) {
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
  make_private(path_);
}

}  // namespace fosterfs
