#pragma once

#include "fs/check/space_check.h"
#include "fs/posix/records.h"
#include "src/base/aligned_buffer.h"

namespace fosterfs::check {

// Checks the inline content, pages and extended attributes of one inode after another.
//
// An inode with no links may be half freed, and pages that a truncation hides will never be read
// again. Of those, it checks only that they own their pages.
class ContentCheck {
 public:
  ContentCheck(Store& store, Findings& findings, SpaceCheck& space);

  void begin(const posix::Inode& inode);
  // These throw kDamaged for a record that makes no sense.
  void inline_piece(const posix::ParsedKey& key, ByteView value);
  void extent(const posix::ParsedKey& key, ByteView value);
  void xattr_piece(const posix::ParsedKey& key, ByteView value);
  void end();

 private:
  struct File {
    posix::Inode inode;
    std::vector<posix::Truncation> truncations;
    uint64_t pages = 0;
    uint64_t inline_size = 0;
    uint64_t xattrs = 0;
    std::string xattr_name;  // of the latest piece
    size_t xattr_size = 0;
    bool damaged = false;
  };

  void page(uint64_t number, const DataRef& ref);
  void read_pending(size_t zeros_at_end = 0);

  Store& store_;
  Findings& findings_;
  SpaceCheck& space_;
  AlignedBuffer buffer_;
  File file_;
  std::vector<DataRef> pending_;
};

}  // namespace fosterfs::check
