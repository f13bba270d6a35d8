#pragma once

#include <exception>

#include "archive/read/block_reader.h"
#include "src/base/function_ref.h"

namespace fosterfs::archive {

// Searches the index of a run, which must outlive it. It keeps the root and leaf that it last used,
// so a search near the one before takes no lock.
class IndexCursor {
 public:
  explicit IndexCursor(const Run& run) : run_(run) {}

  // Visits, newest first, the blocks that may hold records of the page up to `until`, and says
  // whether each has an image of it at any LSN. Returns false as soon as the visitor does.
  bool visit_blocks(PageId page, Lsn until, FunctionRef<bool(const BlockRef&, bool)> visit);

  // The first page in [from, limit) that has records, or `limit`. Where the index is damaged,
  // any page may have some.
  PageId next_page(PageId from, PageId limit);

 private:
  const Root& root_of(const Part& part);
  const Leaf& leaf_at(const Child& entry);

  const Run& run_;
  const Part* part_ = nullptr;
  std::shared_ptr<const Root> root_;  // of `part_`
  const Child* leaf_entry_ = nullptr;
  std::shared_ptr<const Leaf> leaf_;  // of `leaf_entry_`, which is in `root_`
  // Set if that root or leaf is null. A bad sector is slow, so it is not tried for each page.
  std::exception_ptr root_failure_;
  std::exception_ptr leaf_failure_;
};

}  // namespace fosterfs::archive
