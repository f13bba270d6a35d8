#pragma once

#include "fs/posix/edit.h"
#include "fs/posix/extent_map.h"

namespace fosterfs::posix {

// The inline content of a file or symlink.
Bytes load_inline(Store& store, const Inode& inode);
void stage_inline(Batch& batch, Inode& inode, ByteView content);

// Stages one change to the content of a regular file, with its size and page count.
//
// The bytes of a page that lie past the end of the file are always zero, so growing a file changes
// nothing but its size.
class ContentEditor {
 public:
  struct Reserved {
    uint64_t end = 0;                    // where to go on
    std::optional<uint64_t> last_found;  // the last page on the way that was no hole
  };

  ContentEditor(Edit& edit, Inode& inode)
      : edit_(edit), batch_(edit.batch()), inode_(inode), map_(edit.store(), inode) {}

  void write(uint64_t offset, ByteView bytes);
  // These two may add a truncation, so the inode must have room for one.
  void truncate(uint64_t size);
  void punch(uint64_t offset, uint64_t end);
  // Gives pages to the first holes among these file pages. The inode
  // must have no truncations, which would take pages with no content for old ones.
  Reserved reserve(uint64_t first, uint64_t end);

 private:
  // Bytes for one page.
  struct Piece {
    uint64_t page = 0;
    size_t offset = 0;
    ByteView bytes;
  };

  static std::vector<Piece> split(uint64_t offset, ByteView bytes);
  void move_inline_into(std::vector<Piece>& pieces);
  void allocate(std::span<const uint64_t> pages);
  void write_pieces(std::span<const Piece> pieces);
  void zero_within_page(uint64_t offset, uint64_t end);
  void drop_pages(uint64_t first, uint64_t end);
  void hide_pages(uint64_t first, uint64_t end);

  Edit& edit_;
  Batch& batch_;
  Inode& inode_;
  ExtentMap map_;
};

}  // namespace fosterfs::posix
