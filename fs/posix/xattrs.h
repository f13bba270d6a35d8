#pragma once

#include "fs/posix/edit.h"

namespace fosterfs::posix {

// The requests of FileSystem for extended attributes.
class Xattrs {
 public:
  explicit Xattrs(InodeTable& table) : table_(table) {}

  std::optional<Bytes> get(InodeId id, std::string_view name);
  void set(InodeId id, std::string_view name, ByteView value, XattrMode mode, SetIdBits set_id);
  void remove(InodeId id, std::string_view name);
  std::vector<std::string> list(InodeId id);

 private:
  InodeTable& table_;
};

std::optional<Bytes> load_access_acl(Store& store, const Inode& inode);

// Removes the file's capabilities, if it has any.
void drop_capabilities(Edit& edit, Inode& inode);

// Gives a new inode the default ACL of its directory, or else applies the umask.
void inherit_acls(Edit& edit, const Inode& directory, Inode& inode, uint32_t umask);
// Brings the inode's ACL, if it has one, into line with its mode.
void mirror_mode_in_acl(Edit& edit, Inode& inode);

}  // namespace fosterfs::posix
