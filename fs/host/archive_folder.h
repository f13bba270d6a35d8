#pragma once

#include <memory>
#include <string>

#include "src/io/file_store.h"

namespace fosterfs {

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
  // Also closes the folder to other users. The files that it has got so far are closed anyway.
  void keep();

 private:
  std::string path_;
  std::shared_ptr<FileStore> store_;
  bool created_ = false;
};

}  // namespace fosterfs
