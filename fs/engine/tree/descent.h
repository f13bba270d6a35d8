#pragma once

#include "fs/engine/pool/buffer_pool.h"
#include "src/base/error.h"
#include "src/member/superblock.h"

namespace fosterfs {

// A node under a shared latch.
struct LatchedNode {
  Pin pin;
  SharedLatch latch;

  LatchedNode(Pin node_pin, SharedLatch node_latch)
      : pin(std::move(node_pin)), latch(std::move(node_latch)) {}
  LatchedNode(LatchedNode&&) noexcept = default;
  // The old latch goes before the old pin.
  LatchedNode& operator=(LatchedNode&& other) noexcept {
    latch = std::move(other.latch);
    pin = std::move(other.pin);
    return *this;
  }
  ~LatchedNode() = default;

  Node node() const { return pin.node(); }
};

// A pointer in a node, with all that the node says of the page that it points to. Its keys borrow
// from the node.
struct Link {
  ChildRef ref;
  uint8_t level = 0;
  KeyView low;
  KeyView high;

  static Link to_child(const Node& branch, size_t slot);
  static Link to_foster_child(const Node& node);
  // The next step towards `key`, or none from the leaf that holds it.
  static std::optional<Link> towards(const Node& node, KeyView key);
};

// Verified movement through one tree, from the root down. Thread-safe.
class Descent {
 public:
  Descent(BufferPool& pool, TreeId tree) : pool_(pool), tree_(tree) {}

  // A root never moves: it grows and shrinks in place.
  static constexpr PageId root_of(TreeId tree) {
    return PageId((kSuperblockArea / kPageSize) + static_cast<uint64_t>(tree) - 1);
  }

  TreeId tree() const { return tree_; }
  LatchedNode root() const;
  // The caller holds the latch of the link's node. Throws EIO unless the page is what the link
  // says.
  LatchedNode follow(const Link& link) const;

  // The node at `level` whose own range holds `key`, or one of the root's level if that is lower.
  // Two latches are held at most. `passed_foster` is set if a node on the way has a foster child.
  LatchedNode to(KeyView key, uint8_t level, bool* passed_foster = nullptr) const;

 private:
  LatchedNode latch(const ChildRef& ref) const;
  // In the tree of files, the error is a LostKeys.
  [[noreturn]] void fail_lost(const Error& cause, KeyView low, KeyView high) const;

  BufferPool& pool_;
  const TreeId tree_;
};

}  // namespace fosterfs
