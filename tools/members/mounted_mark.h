// A member's lock shows that a daemon has the volume, but not whether it is serving or finishing.
// So while it serves, it also holds a byte-range lock on the log, at the offset that is its mount's
// device number. That is visible from every mount namespace, and goes when the daemon dies.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "fs/host/mount_table.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

class MountedMark {
 public:
  // Where the lock cannot be had, other programs merely wait longer before they refuse.
  MountedMark(const std::string& log_path, dev_t mount_device);

  // The device number in the log's mark, if it has one.
  static std::optional<dev_t> read(const std::string& log_path);

 private:
  FileDescriptor log_;
};

// The mount that serves the volume with this log, if it is in sight and its daemon answers.
std::optional<MountEntry> find_serving_mount(const std::string& log_path);

}  // namespace fosterfs
