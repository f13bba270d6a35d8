#pragma once

#include "src/page/node.h"

namespace fosterfs {

// What a batch is about to do to one key.
struct PlannedEntry {
  KeyView key;
  size_t size = 0;  // by Node::entry_size, or zero if it is erased
};

// The foster key for splitting a node so that the planned entries, which are in key order, come
// closer to fitting. Both halves of the node's present content are sure to fit. None if the node
// has room already; for a branch, that means room for any one more pointer.
std::optional<Key> choose_split(const Node& node, std::span<const PlannedEntry> planned);

}  // namespace fosterfs
