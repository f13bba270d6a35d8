#pragma once

#include "fs/engine/store/batch.h"
#include "src/base/error.h"
#include "src/base/function_ref.h"
#include "src/page/node.h"

namespace fosterfs {

namespace restore {
class PageReader;
}
struct PageContext;
class TreeStore;

// Checks what the members of a volume hold, while it is in use. Unlike a read, it looks at the
// device even if the page is cached. It leaves out pages that are yet to be written. A bad page is
// rebuilt, or taken from the cache, and becomes dirty. Thread-safe; callers hold no latch.
class Verifier {
 public:
  struct Leaf {
    PageBytes bytes{};  // a copy of it
    Key end;            // where the next leaf begins; empty after the last
    uint64_t nodes = 0;
    // Set if a node on the way is lost. Then there is no copy, and `end` is that of the lost node.
    bool lost = false;
    bool may_return = false;       // the node is lost only for want of a member's answer
    std::optional<Error> failure;  // why it is lost
  };

  Verifier(const PageContext& context, restore::PageReader& reader, TreeStore& store)
      : context_(context), reader_(reader), store_(store) {}

  // Verifies the nodes that begin at `from`, down to the leaf. Going from leaf to leaf so verifies
  // each node that does not change meanwhile.
  // `visit` sees each of them, under its latch. Throws only a shortage.
  Leaf verify_leaf(
      TreeId tree, KeyView from, FunctionRef<void(const Node&)> visit = [](const Node&) {});

  // The indexes of the data pages that the device was not seen to hold. It needs no lock, as a page
  // that changes meanwhile is merely among them. Throws only a shortage.
  std::vector<size_t> find_suspects(std::span<const DataRef> refs);
  // The caller keeps the page from changing. Throws EIO if it is lost.
  void mend_page(const DataRef& ref);

  // Returns when the repairs so far are on the device.
  void write_repairs();

  // Verifies every page in use, and writes the repairs. It passes over pages that no member gives.
  void mend_device(RefFinder find_refs);

  // Gives up a lost node on the way to `key` in the tree of files, and all below it, for an empty
  // one. Their pages stay allocated. The volume must be otherwise idle. Throws EIO for the root.
  void abandon_node(KeyView key);
  // Counts the reserved pages anew, as an abandoned node may have pointed to some. The volume must
  // be otherwise idle.
  void recount_reserved(RefFinder find_refs);

 private:
  void mend_unchanging(const DataRef& ref);
  void mend_record(KeyView key, ByteView value, RefFinder find_refs);

  const PageContext& context_;
  restore::PageReader& reader_;
  TreeStore& store_;
};

}  // namespace fosterfs
