#include "fs/posix/xattrs.h"

#include "fs/posix/acl.h"
#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

void require_valid(std::string_view name) {
  if (name.empty() || name.size() > kMaxXattrNameSize) {
    fail(ERANGE, "the name of an extended attribute has 1 to {} bytes", kMaxXattrNameSize);
  }
  if (name.find('\0') != std::string_view::npos) fail(EINVAL, "a name holds a NUL");
}

constexpr uint32_t kAccessBits = 0777;

bool is_acl(std::string_view name) { return name == kAccessAcl || name == kDefaultAcl; }

// Others would be stored and not obeyed.
void require_known_namespace(std::string_view name) {
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name == prefix) fail(EINVAL, "the name of an extended attribute is only a namespace");
    if (name.starts_with(prefix)) return;
  }
  fail(EOPNOTSUPP, "extended attributes of this namespace are not supported");
}

[[noreturn]] void fail_missing(InodeId id) {
  fail(ErrorKind::kBadRequest, ENODATA, "inode {} has no such extended attribute", id);
}

// Returns whether there was one.
bool erase(Edit& edit, Inode& inode, std::string_view name) {
  if (inode.xattrs == 0) return false;
  bool found = false;
  scan_prefix(edit.store(), xattr_prefix(inode.id, name), [&](KeyView key, ByteView value) {
    edit.batch().erase(xattr_key(inode.id, name, XattrPiece::decode(ParsedKey(key), value).number));
    found = true;
    return true;
  });
  if (found) --inode.xattrs;
  return found;
}

std::optional<Bytes> load(Store& store, const Inode& inode, std::string_view name) {
  std::optional<Bytes> whole;
  if (inode.xattrs == 0) return whole;
  scan_prefix(store, xattr_prefix(inode.id, name), [&](KeyView key, ByteView value) {
    Bytes& bytes = whole ? *whole : whole.emplace();
    XattrPiece::decode(ParsedKey(key), value).require_follows(bytes.size());
    bytes.insert(bytes.end(), value.begin(), value.end());
    return true;
  });
  return whole;
}

Acl load_acl(Store& store, const Inode& inode, std::string_view name) {
  return {load(store, inode, name).value_or(Bytes()), kDamaged};
}

// The inode has no such attribute, or the edit has erased it.
void add(Edit& edit, Inode& inode, std::string_view name, ByteView value) {
  if (inode.xattrs == UINT16_MAX) {
    fail(ENOSPC, "inode {} has too many extended attributes", inode.id);
  }
  ++inode.xattrs;
  for (size_t piece = 0; piece == 0 || !value.empty(); ++piece) {
    const size_t size = std::min(value.size(), XattrPiece::kSize);
    edit.batch().put(xattr_key(inode.id, name, piece), to_bytes(value.first(size)));
    value = value.subspan(size);
  }
}

// An access ACL that the mode can express is not stored.
void add_access_acl(Edit& edit, Inode& inode, const Acl& acl) {
  inode.mode = (inode.mode & ~kAccessBits) | acl.permissions();
  if (acl.extended()) add(edit, inode, kAccessAcl, acl.encode());
}

void set_acl(Edit& edit, Inode& inode, std::string_view name, const Acl& acl, SetIdBits set_id) {
  if (inode.type() == S_IFLNK) fail(EOPNOTSUPP, "a symbolic link has no ACL");
  erase(edit, inode, name);
  if (acl.empty()) return;
  if (name == kAccessAcl) {
    add_access_acl(edit, inode, acl);
    if (set_id == SetIdBits::kClear) inode.mode &= ~uint32_t{S_ISGID};
  } else if (inode.is_directory()) {
    add(edit, inode, name, acl.encode());
  } else {
    fail(EACCES, "only a directory has a default ACL");
  }
}

}  // namespace

std::optional<Bytes> Xattrs::get(InodeId id, std::string_view name) {
  require_valid(name);
  const InodeLock lock(table_.locks(), id, Access::kRead);
  return load(table_.store(), table_.load(id), name);
}

void Xattrs::set(InodeId id, std::string_view name, ByteView value, XattrMode mode,
                 SetIdBits set_id) {
  require_valid(name);
  if (!is_acl(name)) require_known_namespace(name);
  if (value.size() > kMaxXattrSize) {
    fail(E2BIG, "an extended attribute exceeds {} bytes", kMaxXattrSize);
  }
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  Edit edit(table_);
  Inode& inode = edit.inode(id);
  if (is_acl(name)) {
    set_acl(edit, inode, name, Acl(value, EINVAL), set_id);
  } else {
    const bool existed = erase(edit, inode, name);
    if (existed && mode == XattrMode::kCreate) fail(EEXIST, "inode {} has that attribute", id);
    if (!existed && mode == XattrMode::kReplace) fail_missing(id);
    add(edit, inode, name, value);
  }
  edit.commit();
}

void Xattrs::remove(InodeId id, std::string_view name) {
  require_valid(name);
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  Edit edit(table_, Urgency::kFreesSpace);
  if (erase(edit, edit.inode(id), name)) {
    edit.commit();
  } else if (!is_acl(name)) {
    fail_missing(id);
  }
}

std::vector<std::string> Xattrs::list(InodeId id) {
  const InodeLock lock(table_.locks(), id, Access::kRead);
  std::vector<std::string> names;
  if (table_.load(id).xattrs == 0) return names;
  size_t size = 0;
  scan_prefix(table_.store(), make_key(id, Kind::kXattr), [&](KeyView key, ByteView value) {
    const XattrPiece piece = XattrPiece::decode(ParsedKey(key), value);
    if (piece.number > 0) return true;
    size += names.emplace_back(piece.name).size() + 1;
    if (size > kMaxXattrSize) fail(E2BIG, "inode {} has too many extended attributes to list", id);
    return true;
  });
  return names;
}

std::optional<Bytes> load_access_acl(Store& store, const Inode& inode) {
  return load(store, inode, kAccessAcl);
}

void drop_capabilities(Edit& edit, Inode& inode) {
  if (!inode.is_directory()) erase(edit, inode, "security.capability");
}

void inherit_acls(Edit& edit, const Inode& directory, Inode& inode, uint32_t umask) {
  if (inode.type() == S_IFLNK) return;
  Acl acl = load_acl(edit.store(), directory, kDefaultAcl);
  if (acl.empty()) {
    inode.mode &= ~(umask & kAccessBits);
    return;
  }
  if (inode.is_directory()) add(edit, inode, kDefaultAcl, acl.encode());
  acl.set_permissions(acl.permissions() & inode.mode);
  add_access_acl(edit, inode, acl);
}

void mirror_mode_in_acl(Edit& edit, Inode& inode) {
  Acl acl = load_acl(edit.store(), inode, kAccessAcl);
  if (acl.empty()) return;
  acl.set_permissions(inode.mode);
  erase(edit, inode, kAccessAcl);
  add_access_acl(edit, inode, acl);
}

}  // namespace fosterfs::posix
