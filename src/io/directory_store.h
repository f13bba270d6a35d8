#pragma once

#include <memory>
#include <string>

#include "src/io/clock.h"
#include "src/io/file_store.h"

namespace fosterfs {

struct DirectoryOptions {
  bool read_only = false;
  // Make the directory, for its owner alone, if it is missing. Its parent must exist.
  bool create = false;
  // How long to wait for another writer to let go of the directory.
  Duration lock_wait = Duration::zero();
};

// A FileStore that is the regular files of a directory, less those whose names start with a dot.
// A writer locks out other writers (EBUSY); readers take no lock. Once the directory has been
// deleted, the store's methods throw ENODEV.
std::shared_ptr<FileStore> open_directory_store(const std::string& path,
                                                const DirectoryOptions& options);

}  // namespace fosterfs
