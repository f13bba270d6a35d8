#include "fs/engine/tree/descent.h"

#include "fs/engine/store/lost_keys.h"

namespace fosterfs {

Link Link::to_child(const Node& branch, size_t slot) {
  const KeyView high = slot + 1 < branch.count() ? branch.key(slot + 1) : branch.fences().upper();
  return {branch.child(slot), static_cast<uint8_t>(branch.level() - 1), branch.key(slot), high};
}

Link Link::to_foster_child(const Node& node) {
  const Fences fences = node.fences();
  return {fences.foster, node.level(), fences.foster_key, fences.high};
}

std::optional<Link> Link::towards(const Node& node, KeyView key) {
  const Fences fences = node.fences();
  if (fences.foster.page && key >= fences.foster_key) return to_foster_child(node);
  if (node.level() == 0) return std::nullopt;
  return to_child(node, node.child_slot(key));
}

LatchedNode Descent::latch(const ChildRef& ref) const {
  Pin pin = pool_.fix({ref.page, PageKind::kTree, ref.bound});
  SharedLatch latch(pin.frame().latch);
  if (pin.frame().kind != PageKind::kTree || pin.node().tree() != tree_ ||
      pin.node().lsn() < ref.bound) {
    fail_damaged("page {} is not the node that its parent expects", ref.page);
  }
  return {std::move(pin), std::move(latch)};
}

void Descent::fail_lost(const Error& cause, KeyView low, KeyView high) const {
  if (tree_ != TreeId::kFiles) throw Error(cause);
  throw LostKeys(cause, {Key(low), Key(high)});
}

LatchedNode Descent::root() const try {
  LatchedNode root = latch({root_of(tree_), Lsn()});
  const Fences fences = root.node().fences();
  if (!fences.low.empty() || !fences.high.empty()) {
    fail_damaged("the root at page {} does not cover all keys", root.pin.page());
  }
  return root;
} catch (const Error& error) {
  fail_lost(error, {}, {});
}

LatchedNode Descent::follow(const Link& link) const try {
  LatchedNode child = latch(link.ref);
  const Fences fences = child.node().fences();
  if (child.node().level() != link.level || fences.low != link.low || fences.high != link.high) {
    fail_damaged("the fences of page {} do not match its parent", link.ref.page);
  }
  return child;
} catch (const Error& error) {
  fail_lost(error, link.low, link.high);
}

LatchedNode Descent::to(KeyView key, uint8_t level, bool* passed_foster) const {
  LatchedNode current = root();
  for (;;) {
    const Node node = current.node();
    if (passed_foster != nullptr && node.fences().foster.page) *passed_foster = true;
    const std::optional<Link> link = Link::towards(node, key);
    if (!link || (link->level < node.level() && node.level() <= level)) return current;
    current = follow(*link);
  }
}

}  // namespace fosterfs
