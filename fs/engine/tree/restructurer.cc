#include "fs/engine/tree/restructurer.h"

namespace fosterfs {
namespace {

// The slot in which `parent` points to the page, whose low fence is `low`.
std::optional<size_t> slot_of(const Node& parent, KeyView low, PageId page) {
  if (parent.level() == 0) return std::nullopt;
  const auto slot = parent.find(low);
  return slot && parent.child(*slot).page == page ? slot : std::nullopt;
}

Fences merged_fences(const Node& left, const Node& right) {
  Fences fences = right.fences();
  fences.low = left.fences().low;
  return fences;
}

// A merged node keeps some room, so that it does not split again at once.
bool worth_merging(const Node& left, const Node& right) {
  if (left.fences().foster.page) return false;
  const size_t size = merged_fences(left, right).size() + left.entry_bytes() + right.entry_bytes();
  const size_t least = left.level() == 0 ? 0 : 1;
  const bool one_is_empty = std::min(left.count(), right.count()) == least;
  return size <= (one_is_empty ? Node::kCapacity : Node::kCapacity * 3 / 4);
}

void fill(NodeEdit& target, const Node& source, const Fences& fences, size_t first) {
  target.format(source.tree(), source.level());
  target.reshape(fences, 0);
  target.append_entries(source, first);
}

}  // namespace

bool Restructurer::with_new_node(const Pin& node, Urgency urgency,
                                 FunctionRef<bool(MiniTransaction&, const Pin&)> plan) {
  const PageClaim claim = ledger_.claim_node(descent_.tree(), urgency);
  const PageRange page = claim.ranges().front();
  MiniTransaction mtr(context_);
  mtr.include(node);
  const Pin fresh = mtr.include_new(page.first, descent_.tree());
  ledger_.stage(mtr, {.allocated = {page}});
  if (!mtr.begin() || !plan(mtr, fresh)) return false;
  mtr.commit();
  return true;
}

void Restructurer::split(const Pin& node, std::span<const PlannedEntry> planned, Urgency urgency) {
  const bool done = with_new_node(node, urgency, [&](MiniTransaction& mtr, const Pin& fresh) {
    NodeEdit& foster_parent = mtr.edit(node);
    const Node before = foster_parent.node();
    // A root that was a leaf may be a branch by now.
    const auto key = choose_split(before, planned.first(before.level() == 0 ? planned.size() : 0));
    if (!key) return false;
    const Fences fences = before.fences();
    const size_t keep = before.lower_bound(*key);
    fill(mtr.edit(fresh), before, {*key, fences.high, fences.foster_key, fences.foster}, keep);
    // The page table vouches for the new node until it is anchored.
    foster_parent.reshape({fences.low, fences.high, *key, {fresh.page(), Lsn()}}, keep);
    return true;
  });
  if (done) ++foster_children_;
}

void Restructurer::adopt_towards(KeyView key, Urgency urgency) {
  Pin parent;
  Pin foster_parent;
  for (LatchedNode current = descent_.root();;) {
    if (current.node().fences().foster.page) {
      foster_parent = current.pin;
      break;
    }
    const auto link = Link::towards(current.node(), key);
    if (!link) return;
    parent = current.pin;
    current = descent_.follow(*link);
  }
  if (parent) {
    adopt(parent, foster_parent, urgency);
  } else {
    grow_root(foster_parent, urgency);
  }
}

void Restructurer::grow_root(const Pin& root, Urgency urgency) {
  with_new_node(root, urgency, [&](MiniTransaction& mtr, const Pin& fresh) {
    NodeEdit& edit = mtr.edit(root);
    const Node before = edit.node();
    if (!before.fences().foster.page || before.level() == Node::kMaxLevel) return false;
    fill(mtr.edit(fresh), before, before.fences(), 0);
    edit.format(descent_.tree(), before.level() + 1);
    return edit.put({}, ChildRef{fresh.page(), Lsn()}.encode());
  });
}

void Restructurer::adopt(const Pin& parent, const Pin& child, Urgency urgency) {
  {
    MiniTransaction mtr(context_);
    mtr.include(parent);
    mtr.include(child);
    if (!mtr.begin()) return;
    NodeEdit& foster_parent = mtr.edit(child);
    const Fences fences = foster_parent.node().fences();
    if (!fences.foster.page || !slot_of(parent.node(), fences.low, child.page())) return;
    if (mtr.edit(parent).put(fences.foster_key, fences.foster.encode())) {
      foster_parent.reshape({fences.low, fences.foster_key}, foster_parent.node().count());
      mtr.commit();
      ++adoptions_;
      return;
    }
  }
  split(parent, {}, urgency);
}

void Restructurer::shrink_towards(KeyView key) {
  // After a merge higher up, nodes below may have neighbours for the first time.
  for (uint8_t level = 0;;) {
    const MergeResult result = merge_at(key, level);
    if (result == MergeResult::kNothing) break;
    level = result == MergeResult::kMerged ? 0 : level + 1;
  }
  while (lower_root()) {
  }
}

Restructurer::MergeResult Restructurer::merge_at(KeyView key, uint8_t level) {
  Pin parent;
  Pin left;
  Pin right;
  {
    const LatchedNode above = descent_.to(key, level + 1);
    const Node branch = above.node();
    if (branch.level() != level + 1) return MergeResult::kNothing;
    const size_t slot = branch.child_slot(key);
    const auto child = [&](size_t at) { return descent_.follow(Link::to_child(branch, at)); };
    const bool needed = underfull(child(slot).node());
    for (size_t first = slot == 0 ? 0 : slot - 1;
         needed && !parent && first <= slot && first + 1 < branch.count(); ++first) {
      const LatchedNode one = child(first);
      const LatchedNode other = child(first + 1);
      if (!worth_merging(one.node(), other.node())) continue;
      parent = above.pin;
      left = one.pin;
      right = other.pin;
    }
    if (!parent) return underfull(branch) ? MergeResult::kParentUnderfull : MergeResult::kNothing;
  }
  return merge(parent, left, right) ? MergeResult::kMerged : MergeResult::kNothing;
}

bool Restructurer::merge(const Pin& parent, const Pin& left, const Pin& right) {
  MiniTransaction mtr(context_);
  for (const Pin* pin : {&parent, &left, &right}) mtr.include(*pin);
  ledger_.stage(mtr, {.freed = {{right.page(), 1}}});
  if (!mtr.begin()) return false;

  const auto slot = slot_of(parent.node(), right.node().fences().low, right.page());
  if (!slot || *slot == 0 || parent.node().child(*slot - 1).page != left.page() ||
      !worth_merging(left.node(), right.node())) {
    return false;
  }
  NodeEdit& merged = mtr.edit(left);
  merged.reshape(merged_fences(left.node(), right.node()), left.node().count());
  merged.append_entries(right.node(), 0);
  mtr.edit(parent).erase(*slot);
  mtr.commit();
  ++merges_;
  return true;
}

bool Restructurer::lower_root() {
  const auto has_one_child = [](const Node& node) {
    return node.level() > 0 && node.count() == 1 && !node.fences().foster.page;
  };
  Pin root;
  Pin child;
  {
    const LatchedNode top = descent_.root();
    if (!has_one_child(top.node())) return false;
    root = top.pin;
    child = descent_.follow(Link::to_child(top.node(), 0)).pin;
  }
  MiniTransaction mtr(context_);
  mtr.include(root);
  mtr.include(child);
  ledger_.stage(mtr, {.freed = {{child.page(), 1}}});
  if (!mtr.begin() || !has_one_child(root.node()) || root.node().child(0).page != child.page()) {
    return false;
  }
  fill(mtr.edit(root), child.node(), child.node().fences(), 0);
  mtr.commit();
  return true;
}

Pin Restructurer::find_parent(const NodeVersion& version) const {
  for (LatchedNode current = descent_.root();;) {
    const auto link = Link::towards(current.node(), version.low);
    if (!link || link->level < version.level) return {};
    if (link->ref.page == version.page) return current.pin;
    current = descent_.follow(*link);
  }
}

void Restructurer::anchor(const NodeVersion& version) {
  for (;;) {
    // A node that has changed since is anchored after its next write.
    const auto state = context_.table.find(version.page);
    if (!state || state->last != version.lsn || state->stage != wal::Stage::kUnanchored) return;
    const Pin parent = find_parent(version);
    if (!parent) return;  // a root stays in the page table

    MiniTransaction mtr(context_);
    mtr.include(parent);
    mtr.ignore_table_limit();
    if (!mtr.begin()) continue;
    const Node node = parent.node();
    const ChildRef foster = node.fences().foster;
    if (const auto slot = slot_of(node, version.low, version.page)) {
      const ChildRef ref{version.page, std::max(version.lsn, node.child(*slot).bound)};
      FOSTERFS_CHECK(mtr.edit(parent).put(version.low, ref.encode()));
    } else if (foster.page == version.page) {
      if (foster.bound < version.lsn) mtr.edit(parent).set_foster_bound(version.lsn);
    } else {
      continue;  // the pointer has just moved
    }
    mtr.commit();
    context_.table.mark_anchored(version.page, version.lsn);
    return;
  }
}

}  // namespace fosterfs
