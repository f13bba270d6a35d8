// The payload of a tree record is a list of operations on one node. This is how it is written, and
// how it is applied.
#pragma once

#include "src/page/node.h"

namespace fosterfs {

// The most that an image takes, and that each stamp adds to it.
inline constexpr size_t kMaxNodeImageBytes = 5 * kKiB;
inline constexpr size_t kMaxStampBytes = 9;

// Applies the operations of the record at `lsn`. An image ignores what the page holds. Throws
// kDamaged, leaving the page useless, if they do not fit the node.
void apply_node_ops(ByteView ops, bool image, Lsn lsn, MutableBytes page);

// Plans a change to a node on a private copy, and collects the operations that redo it. A method
// that returns false found no room, and has changed nothing. Arguments may point into the copy.
class NodeEdit {
 public:
  explicit NodeEdit(const Node& node);
  // Starts from an empty node.
  NodeEdit(TreeId tree, uint8_t level);

  Node node() const { return Node(page_); }

  // Replaces the node by an empty one, without fences.
  void format(TreeId tree, uint8_t level);
  // Sets the fences and keeps the first `keep` entries, which must fit.
  void reshape(const Fences& fences, size_t keep);
  // Inserts or replaces. Only the bytes that differ are logged.
  [[nodiscard]] bool put(KeyView key, ByteView value);
  // Appends the entries of `other` from slot `first` on, which must fit.
  void append_entries(const Node& other, size_t first);
  void erase(size_t slot);
  void patch(size_t slot, size_t offset, ByteView bytes);
  void set_foster_bound(Lsn bound);

  // Stores in a value the LSN of the record that lies `distance` bytes before this node's own. LSNs
  // are not known until the batch is appended, but distances within it are.
  struct Stamp {
    size_t slot = 0;
    size_t offset = 0;
    size_t distance = 0;
  };

  bool changed() const { return formatted_ || !ops_.empty(); }
  bool needs_image() const { return formatted_ || ops_.size() > node().entry_bytes(); }
  Bytes payload(bool image, std::span<const Stamp> stamps) const;

 private:
  // Applies the operations that were encoded from `start` on.
  void apply_from(size_t start);

  PageBytes page_;
  Bytes ops_;
  bool formatted_ = false;
};

}  // namespace fosterfs
