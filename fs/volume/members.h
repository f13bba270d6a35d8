#pragma once

#include <memory>

#include "src/io/device.h"
#include "src/io/file_store.h"

namespace fosterfs {

// The storage of one volume, opened and locked.
struct Members {
  std::shared_ptr<Device> data;  // null if it could not be opened
  std::shared_ptr<Device> log;
  std::shared_ptr<FileStore> archive;
  std::string data_problem;  // why `data` is null
};

}  // namespace fosterfs
