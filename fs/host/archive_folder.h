#pragma once

#include <memory>
#include <string>

#include "src/io/file_store.h"

namespace fosterfs {

// Throws EINVAL if `path` is a mount point of fosterfs, where an archive would lie among live
// files.
void require_no_mount_point(const std::string& path);

// Closes an archive's folder to other users, unless it also holds something else. The archive's own
// files are closed in any case.
void make_archive_private(const std::string& path);

// A folder that is about to become an archive: the counterpart of MemberTarget.
class ArchiveFolder {
 public:
  // Changes nothing. Throws if `path` cannot be an archive, or without `force` if it is not empty.
  ArchiveFolder(std::string path, bool force);
  // Removes the folder if provide() made it, unless keep() was called.
  ~ArchiveFolder();
  ArchiveFolder(const ArchiveFolder&) = delete;
  ArchiveFolder& operator=(const ArchiveFolder&) = delete;

  std::shared_ptr<FileStore> provide();
  // Also calls make_archive_private().
  void keep();

 private:
  std::string path_;
  std::shared_ptr<FileStore> store_;
  bool created_ = false;
};

}  // namespace fosterfs
