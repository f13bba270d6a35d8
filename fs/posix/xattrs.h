#pragma once

#include "fs/posix/edit.h"

namespace fosterfs::posix {

// The requests of FileSystem for extended attributes.
class Xattrs {
 public:
  explicit Xattrs(InodeTable& table) : table_(table) {}

  std::optional<Bytes> get(InodeId id, std::string_view name);
  void set(InodeId id, std::string_view name, ByteView value, XattrMode mode);
  void remove(InodeId id, std::string_view name);
  std::vector<std::string> list(InodeId id);

 private:
  InodeTable& table_;
};

// Removes the file's capabilities, if it has any.
void drop_capabilities(Edit& edit, Inode& inode);

}  // namespace fosterfs::posix
