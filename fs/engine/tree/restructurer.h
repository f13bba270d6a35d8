#pragma once

#include "fs/engine/tree/descent.h"
#include "fs/engine/tree/ledger.h"
#include "fs/engine/tree/split_point.h"

namespace fosterfs {

struct TreeCounters {
  uint64_t foster_children = 0;
  uint64_t adoptions = 0;
  uint64_t merges = 0;
};

// The system transactions that change a tree's shape and never its content. Each is one
// MiniTransaction of at most three nodes, and leaves a valid tree. Each looks at its nodes again
// under their latches, and does nothing if another thread got there first. Thread-safe; callers
// hold no latch.
class Restructurer {
 public:
  Restructurer(const PageContext& context, const Descent& descent, Ledger& ledger)
      : context_(context), descent_(descent), ledger_(ledger) {}

  // Gives a node that is too full a foster child. Throws ENOSPC.
  void split(const Pin& node, std::span<const PlannedEntry> planned, Urgency urgency);
  // Does one step towards ending the highest foster relationship on the way to `key`. Throws
  // ENOSPC.
  void adopt_towards(KeyView key, Urgency urgency);
  // Merges underfull nodes on the way to `key` with their neighbours, and lowers the root.
  void shrink_towards(KeyView key);
  // Makes the node's parent expect this version.
  void anchor(const NodeVersion& version);

  static bool underfull(const Node& node) { return node.entry_bytes() < Node::kCapacity / 4; }
  TreeCounters counters() const { return {foster_children_, adoptions_, merges_}; }

 private:
  enum class MergeResult : uint8_t { kMerged, kParentUnderfull, kNothing };

  // Runs `plan` with the nodes and a new page latched, and commits if it returns true.
  bool with_new_node(const Pin& node, Urgency urgency,
                     FunctionRef<bool(MiniTransaction&, const Pin&)> plan);
  void grow_root(const Pin& root, Urgency urgency);
  void adopt(const Pin& parent, const Pin& child, Urgency urgency);
  MergeResult merge_at(KeyView key, uint8_t level);
  bool merge(const Pin& parent, const Pin& left, const Pin& right);
  bool lower_root();
  Pin find_parent(const NodeVersion& version) const;

  const PageContext& context_;
  const Descent& descent_;
  Ledger& ledger_;
  std::atomic<uint64_t> foster_children_ = 0;
  std::atomic<uint64_t> adoptions_ = 0;
  std::atomic<uint64_t> merges_ = 0;
};

}  // namespace fosterfs
