#include "fs/posix/xattrs.h"

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

void require_valid(std::string_view name) {
  if (name.empty() || name.size() > kMaxXattrNameSize) {
    fail(ERANGE, "the name of an extended attribute has 1 to {} bytes", kMaxXattrNameSize);
  }
  if (name.find('\0') != std::string_view::npos) fail(EINVAL, "a name holds a NUL");
}

// Others, such as ACLs, would be stored and not obeyed.
void require_known_namespace(std::string_view name) {
  for (const std::string_view prefix : {"user.", "trusted.", "security."}) {
    if (name == prefix) fail(EINVAL, "the name of an extended attribute is only a namespace");
    if (name.starts_with(prefix)) return;
  }
  fail(EOPNOTSUPP, "extended attributes of this namespace are not supported");
}

[[noreturn]] void fail_missing(InodeId id) {
  fail(ENODATA, "inode {} has no such extended attribute", id);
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

}  // namespace

std::optional<Bytes> Xattrs::get(InodeId id, std::string_view name) {
  require_valid(name);
  const InodeLock lock(table_.locks(), id, Access::kRead);
  std::optional<Bytes> whole;
  if (table_.load(id).xattrs == 0) return whole;
  scan_prefix(table_.store(), xattr_prefix(id, name), [&](KeyView key, ByteView value) {
    Bytes& bytes = whole ? *whole : whole.emplace();
    XattrPiece::decode(ParsedKey(key), value).require_follows(bytes.size());
    bytes.insert(bytes.end(), value.begin(), value.end());
    return true;
  });
  return whole;
}

void Xattrs::set(InodeId id, std::string_view name, ByteView value, XattrMode mode) {
  require_valid(name);
  require_known_namespace(name);
  if (value.size() > kMaxXattrSize) {
    fail(E2BIG, "an extended attribute exceeds {} bytes", kMaxXattrSize);
  }
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  Edit edit(table_);
  Inode& inode = edit.inode(id);
  const bool existed = erase(edit, inode, name);
  if (existed && mode == XattrMode::kCreate) fail(EEXIST, "inode {} has that attribute", id);
  if (!existed && mode == XattrMode::kReplace) fail_missing(id);
  if (inode.xattrs == UINT16_MAX) fail(ENOSPC, "inode {} has too many extended attributes", id);
  ++inode.xattrs;
  for (size_t piece = 0; piece == 0 || !value.empty(); ++piece) {
    const size_t size = std::min(value.size(), XattrPiece::kSize);
    edit.batch().put(xattr_key(id, name, piece), to_bytes(value.first(size)));
    value = value.subspan(size);
  }
  edit.commit();
}

void Xattrs::remove(InodeId id, std::string_view name) {
  require_valid(name);
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  Edit edit(table_, Urgency::kFreesSpace);
  if (!erase(edit, edit.inode(id), name)) fail_missing(id);
  edit.commit();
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

void drop_capabilities(Edit& edit, Inode& inode) {
  if (!inode.is_directory()) erase(edit, inode, "security.capability");
}

}  // namespace fosterfs::posix
