#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "src/io/device.h"
#include "src/io/file_store.h"
#include "src/member/superblock.h"

namespace fosterfs {

inline constexpr uint64_t kMinDataBytes = 4 * kMiB;

// Opens the device that Superblock::former_data names, or returns null, or throws. Only a writable
// one is locked.
using FormerOpener = std::function<std::shared_ptr<Device>(const Member&, bool writable)>;

// The storage of one volume, opened and locked.
struct Members {
  std::shared_ptr<Device> data;  // null if it could not be opened
  std::shared_ptr<Device> log;
  std::shared_ptr<FileStore> archive;            // null to go on without it
  std::string data_problem;                      // why `data` is null
  std::vector<std::shared_ptr<Device>> mirrors;  // of the log; they may turn out to be newer
  FormerOpener open_former;

  std::vector<std::shared_ptr<Device>> logs() const {
    std::vector<std::shared_ptr<Device>> all{log};
    all.insert(all.end(), mirrors.begin(), mirrors.end());
    return all;
  }
};

// Which log a new one replaces. By default it is the one that has failed, or the only one.
struct LogReplacement {
  bool add = false;  // keep the only one, and mirror it
  std::string old_path;
};

}  // namespace fosterfs
