#include "fs/posix/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#include <bit>

#include "src/base/encoding.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kHeaderSize = sizeof(posix_acl_xattr_header);
constexpr size_t kEntrySize = sizeof(posix_acl_xattr_entry);
constexpr unsigned kAllPermissions = ACL_READ | ACL_WRITE | ACL_EXECUTE;
constexpr unsigned kRequired = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
constexpr unsigned kNamed = ACL_USER | ACL_GROUP;

}  // namespace

Acl::Acl(ByteView value, int code) {
  if (value.empty()) return;
  Decoder in(value, "ACL");
  const bool framed =
      value.size() % kEntrySize == kHeaderSize && in.u32() == POSIX_ACL_XATTR_VERSION;
  while (framed && !in.done()) entries_.push_back({in.u16(), in.u16(), in.u32()});
  if (!framed || (!empty() && !valid())) fail(code, "malformed access control list");
}

// Each tag is one bit, and the entries are in the order of their tags.
bool Acl::valid() const {
  unsigned seen = 0;
  for (const Entry& entry : entries_) {
    const unsigned tag = entry.tag;
    if (!std::has_single_bit(tag) || tag > ACL_OTHER || tag < std::bit_floor(seen)) return false;
    if ((seen & tag & ~kNamed) != 0 || entry.permissions > kAllPermissions) return false;
    seen |= tag;
  }
  return (seen & kRequired) == kRequired && ((seen & kNamed) == 0 || (seen & ACL_MASK) != 0);
}

Bytes Acl::encode() const {
  Bytes value;
  Encoder out(value);
  out.u32(POSIX_ACL_XATTR_VERSION);
  for (const Entry& entry : entries_) out.u16(entry.tag).u16(entry.permissions).u32(entry.id);
  return value;
}

uint32_t Acl::permissions() const {
  uint32_t mode = 0;
  unsigned shift = 0;
  for (const size_t at : mirrored()) {
    mode |= uint32_t{entries_.at(at).permissions} << shift;
    shift += 3;
  }
  return mode;
}

void Acl::set_permissions(uint32_t mode) {
  for (const size_t at : mirrored()) {
    entries_.at(at).permissions = static_cast<uint16_t>(mode & kAllPermissions);
    mode >>= 3;
  }
}

}  // namespace fosterfs::posix
