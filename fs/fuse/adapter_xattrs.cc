// The adapter's handlers for extended attributes and ACLs.
#include <sys/stat.h>
#include <sys/xattr.h>

#include "fs/fuse/adapter.h"
#include "fs/fuse/caller.h"
#include "fs/posix/acl.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

// No room at all asks for the size.
void reply_sized(fuse_req_t request, std::string_view bytes, size_t room) {
  if (room == 0) {
    fuse_reply_xattr(request, bytes.size());
  } else if (bytes.size() > room) {
    fuse_reply_err(request, ERANGE);
  } else {
    fuse_reply_buf(request, bytes.data(), bytes.size());
  }
}

// The kernel needs the root's ACL to let a caller open the control channel.
std::optional<Bytes> load_xattr(const Target& at, std::string_view name) {
  if (at.is_plain_root() && name == posix::kAccessAcl) {
    RootSummary root = at.files().root();
    if (root.current) return std::move(root.access_acl);
  }
  return at.files().getxattr(at.inode(), name);
}

}  // namespace

void Adapter::setxattr(fuse_req_t request, const Target& at, const char* name, const char* value,
                       size_t size, int flags) {
  XattrMode mode = (flags & XATTR_CREATE) != 0 ? XattrMode::kCreate : XattrMode::kCreateOrReplace;
  if ((flags & XATTR_REPLACE) != 0) mode = XattrMode::kReplace;
  // As with chmod, only a member of its group keeps a file set-group-ID. The kernel would say so,
  // but in a longer request than libfuse 3.14 knows.
  SetIdBits set_id = SetIdBits::kKeep;
  if (name == posix::kAccessAcl && !caller_is_root(request)) {
    const Attributes now = at.files().getattr(at.inode());
    if ((now.mode & S_ISGID) != 0 && !caller_keeps_setgid(request, now.owner.gid)) {
      set_id = SetIdBits::kClear;
    }
  }
  at.files().setxattr(at.inode(), name, as_bytes({value, size}), mode, set_id);
  if (!at.view()) transactions_.recheck_in_views(at.inode());
  fuse_reply_err(request, 0);
}

void Adapter::getxattr(fuse_req_t request, const Target& at, const char* name, size_t room) {
  if (const std::optional<Bytes> value = load_xattr(at, name)) {
    reply_sized(request, as_text(*value), room);
  } else {
    fuse_reply_err(request, ENODATA);
  }
}

void Adapter::listxattr(fuse_req_t request, const Target& at, size_t room) {
  std::string list;
  for (const std::string& name : at.files().listxattr(at.inode())) {
    if (caller_is_root(request) || !name.starts_with("trusted.")) list.append(name).push_back('\0');
  }
  reply_sized(request, list, room);
}

void Adapter::removexattr(fuse_req_t request, const Target& at, const char* name) {
  at.files().removexattr(at.inode(), name);
  if (!at.view()) transactions_.recheck_in_views(at.inode());
  fuse_reply_err(request, 0);
}

}  // namespace fosterfs
