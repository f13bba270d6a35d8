#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "src/base/bytes.h"

namespace fosterfs::posix {

inline constexpr std::string_view kAccessAcl = "system.posix_acl_access";
inline constexpr std::string_view kDefaultAcl = "system.posix_acl_default";

// A POSIX access control list, as acl(5) describes it. Enforcing it is the caller's job.
class Acl {
 public:
  // From the value of Linux's extended attribute. Throws `code` unless it is a valid ACL.
  Acl(ByteView value, int code);
  Bytes encode() const;

  // No entries at all, which stands for no ACL.
  bool empty() const { return entries_.empty(); }
  // Whether it says more than a mode can.
  bool extended() const { return entries_.size() > 3; }

  // The nine permission bits of a mode. The group's are those of the mask, if there is one.
  uint32_t permissions() const;
  void set_permissions(uint32_t mode);

 private:
  struct Entry {
    uint16_t tag = 0;
    uint16_t permissions = 0;
    uint32_t id = 0;
  };

  bool valid() const;
  // Where the entries are that the mode mirrors: the other's, the group's and the owner's.
  std::array<size_t, 3> mirrored() const { return {entries_.size() - 1, entries_.size() - 2, 0}; }

  std::vector<Entry> entries_;
};

}  // namespace fosterfs::posix
