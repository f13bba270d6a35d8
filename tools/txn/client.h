// The commands' end of the ioctl of transactions. Paths from the daemon are raw bytes.
#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "fs/fuse/txn_frame.h"
#include "fs/host/mount_table.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// The mount that shows the root of the volume that holds `path`, or that of a view.
MountEntry find_top_mount(const std::string& path);

struct OpenTransaction {
  std::string view;
  uint64_t owner = 0;
  uint64_t process = 0;  // that it ends with, or zero
  std::chrono::seconds age{};
  std::chrono::seconds idle{};
};

// Those of the caller, or for root all.
std::vector<OpenTransaction> list_transactions(const MountEntry& top);

// Returns the view's path. With no `idle_limit`, the transaction lasts as long as this process.
std::string begin_transaction(const MountEntry& top,
                              std::optional<std::chrono::seconds> idle_limit = std::nullopt);

class ViewHandle {
 public:
  // `path` is a directory of a view.
  explicit ViewHandle(std::string path);

  // Each returns the path of a conflict, from the volume's root, if there is one.
  std::optional<std::string> commit() const;
  std::optional<std::string> abort() const;
  // 'A', 'M' or 'D' by path.
  std::map<std::string, char> diff() const;

 private:
  const std::string path_;
  FileDescriptor directory_;
};

}  // namespace fosterfs
