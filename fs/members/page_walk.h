#pragma once

#include <set>

#include "archive/mend/image_taker.h"
#include "fs/engine/tree_store.h"
#include "restore/page_reader.h"
#include "src/base/range_set.h"
#include "src/page/node.h"

namespace fosterfs {

// Offers a verified version of each page in use, while the volume goes on changing. It leaves out
// only pages that get an image in the log after it began, and those that no member holds. It has no
// page written. One thread at a time may use it.
class PageWalk {
 public:
  struct Volume {
    const PageContext& context;
    restore::PageReader& reader;
    const restore::Rebuilder& rebuilder;
    TreeStore& store;
    RefFinder find_refs;
  };

  // What no member holds. Only the first few are listed.
  struct Lost {
    uint64_t count = 0;
    std::vector<std::pair<TreeId, Key>> nodes;  // by a key that leads to each
    std::vector<PageVersion> data_pages;
  };

  PageWalk(const Volume& volume, archive::ImageTaker& taker);
  ~PageWalk();
  PageWalk(const PageWalk&) = delete;
  PageWalk& operator=(const PageWalk&) = delete;

  // Does a bounded piece of the walk. Returns false if it must wait for a page that cannot be had
  // now, but may be later. It can be called again after that, and after an error.
  bool step();
  bool is_done() const { return is_done_; }

  uint64_t offered_bytes() const { return offered_bytes_; }
  const Lost& lost() const { return lost_; }
  // Allocated, but without content when the walk came by.
  const RangeSet& unwritten() const { return unwritten_; }

 private:
  // These return false like step().
  bool visit_leaf();
  bool visit_data(const Node& leaf, Lost& lost);
  bool visit_moved();
  // For a page that a plain read of the device did not give.
  bool copy_suspect(KeyView key, const DataRef& ref, Lost& lost);

  void visit_dirty(PageId page);
  bool offer(const PageVersion& version);
  void note(const Lost& lost);
  std::vector<DataRef> refs_of(KeyView key, ByteView value) const;

  const Volume volume_;
  archive::ImageTaker& taker_;
  std::vector<PageId> dirty_;                    // when the walk began, and not yet visited
  std::optional<TreeId> tree_ = TreeId::kFiles;  // none once both are walked
  Key next_;
  std::set<Key> moved_;
  bool is_done_ = false;
  uint64_t offered_bytes_ = 0;
  Lost lost_;
  RangeSet unwritten_;
};

}  // namespace fosterfs
