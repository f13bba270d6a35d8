#include "fs/engine/tree/foster_tree.h"

#include <ranges>

namespace fosterfs {
namespace {

// Enough for a split that runs up through every level of a large tree.
constexpr int kMaxAdoptionSteps = 16;

PageId page_at(const Bytes& value, size_t offset) {
  return DataRef::decode(ByteView(value).subspan(offset)).page;
}

bool put(MiniTransaction& mtr, NodeEdit& edit, KeyView key, const Bytes& value,
         std::span<const size_t> fresh_refs) {
  if (fresh_refs.empty()) return edit.put(key, value);
  Bytes filled = value;
  for (const size_t offset : fresh_refs) {
    DataRef ref = DataRef::decode(ByteView(value).subspan(offset));
    ref.checksum = mtr.written(ref.page).checksum;
    ref.encode(MutableBytes(filled).subspan(offset));
  }
  return edit.put(key, filled);
}

}  // namespace

FosterTree::FosterTree(const PageContext& context, TreeId tree, Ledger& ledger)
    : context_(context), descent_(context.pool, tree), restructurer_(context, descent_, ledger) {}

std::optional<Bytes> FosterTree::get(KeyView key) const {
  context_.write_back.relieve();
  const LatchedNode leaf = descent_.to(key, 0);
  const auto slot = leaf.node().find(key);
  if (!slot) return std::nullopt;
  return to_bytes(leaf.node().value(*slot));
}

void FosterTree::scan(KeyView from, KeyView to, Store::Visitor visit) const {
  PageBytes copy;
  const Node leaf(copy);
  for (Key next(from); to.empty() || next < to;) {
    context_.write_back.relieve();
    copy_bytes(descent_.to(next, 0).node().bytes(), copy);
    for (size_t slot = leaf.lower_bound(next); slot < leaf.count(); ++slot) {
      if (!to.empty() && leaf.key(slot) >= to) return;
      if (!visit(leaf.key(slot), leaf.value(slot))) return;
    }
    next = leaf.fences().upper();
    if (next.empty()) return;
  }
}

void FosterTree::update(const Keys& keys, Urgency urgency,
                        FunctionRef<void(MiniTransaction&)> prepare) {
  std::vector<KeyView> shrunk;
  while (!try_update(keys, urgency, prepare, shrunk)) {
  }
  for (const KeyView key : shrunk) {
    try {
      restructurer_.shrink_towards(key);
    } catch (const Error&) {
      break;  // the update has happened, and an underfull node does no harm
    }
  }
}

bool FosterTree::try_update(const Keys& keys, Urgency urgency,
                            FunctionRef<void(MiniTransaction&)> prepare,
                            std::vector<KeyView>& shrunk) {
  const std::vector<LeafWork> leaves = locate(keys, urgency);
  const LeafWork* full = nullptr;
  {
    MiniTransaction mtr(context_);
    for (const LeafWork& work : leaves) mtr.include(work.leaf);
    if (urgency == Urgency::kOrdinary) mtr.leave_room_for_deletes();
    prepare(mtr);
    if (!mtr.begin()) return false;
    for (const LeafWork& work : leaves) {
      const Node leaf = work.leaf.node();
      if (!holds(leaf, work.first->first) || !holds(leaf, std::prev(work.end)->first)) return false;
    }
    const auto failed =
        std::ranges::find_if_not(leaves, [&](const LeafWork& work) { return plan(mtr, work); });
    if (failed == leaves.end()) {
      for (const LeafWork& work : leaves) {
        const Node after = mtr.edit(work.leaf).node();
        if (Restructurer::underfull(after) &&
            after.entry_bytes() < work.leaf.node().entry_bytes()) {
          shrunk.emplace_back(work.first->first);
        }
      }
      mtr.commit();
      return true;
    }
    full = &*failed;
  }
  split(*full, urgency);
  return false;
}

std::vector<FosterTree::LeafWork> FosterTree::locate(const Keys& keys, Urgency urgency) {
  std::vector<LeafWork> leaves;
  for (auto first = keys.begin(); first != keys.end(); first = leaves.back().end) {
    const LatchedNode leaf = leaf_for_writing(first->first, urgency);
    const Fences fences = leaf.node().fences();
    auto end = first;
    while (end != keys.end() && fences.covers(end->first)) ++end;
    leaves.push_back({leaf.pin, first, end});
  }
  return leaves;
}

// Writers adopt the foster children that they pass. Readers never change anything.
LatchedNode FosterTree::leaf_for_writing(KeyView key, Urgency urgency) {
  for (int step = 0; step < kMaxAdoptionSteps; ++step) {
    bool passed_foster = false;
    if (LatchedNode leaf = descent_.to(key, 0, &passed_foster); !passed_foster) return leaf;
    try {
      restructurer_.adopt_towards(key, urgency);
    } catch (const Error& error) {
      if (error.code() != ENOSPC) throw;
      break;  // a foster child may wait for as long as it takes
    }
  }
  return descent_.to(key, 0);
}

// Returns false if the result would not fit.
bool FosterTree::plan(MiniTransaction& mtr, const LeafWork& work) {
  NodeEdit& edit = mtr.edit(work.leaf);
  const std::ranges::subrange keys(work.first, work.end);
  // All that frees room goes before anything that takes it.
  for (const bool grows : {false, true}) {
    for (const auto& [key, wanted] : keys) {
      const auto slot = edit.node().find(key);
      if (!wanted.value) {
        if (slot) edit.erase(*slot);
      } else if (grows == (!slot || wanted.value->size() > edit.node().value(*slot).size()) &&
                 !put(mtr, edit, key, *wanted.value, wanted.fresh_refs)) {
        return false;
      }
    }
  }
  for (const auto& [key, wanted] : keys) {
    if (!wanted.value) continue;
    for (const size_t offset : wanted.fresh_refs) {
      mtr.stamp(work.leaf, edit.node().lower_bound(key), offset + DataRef::kLsnOffset,
                page_at(*wanted.value, offset));
    }
  }
  return true;
}

void FosterTree::split(const LeafWork& work, Urgency urgency) {
  std::vector<PlannedEntry> planned;
  for (const auto& [key, wanted] : std::ranges::subrange(work.first, work.end)) {
    planned.push_back({key, wanted.value ? Node::entry_size(key.size(), wanted.value->size()) : 0});
  }
  restructurer_.split(work.leaf, planned, urgency);
}

void FosterTree::walk(FunctionRef<void(const Node&)> visit,
                      FunctionRef<void(const Error&)> report) const {
  try {
    walk_from(descent_.root(), visit, report);
  } catch (const Error& error) {
    report(error);
  }
}

void FosterTree::walk_from(LatchedNode start, FunctionRef<void(const Node&)> visit,
                           FunctionRef<void(const Error&)> report) const {
  for (LatchedNode current = std::move(start);;) {
    const Node node = current.node();
    visit(node);
    for (size_t slot = 0; node.level() > 0 && slot < node.count(); ++slot) {
      try {
        walk_from(descent_.follow(Link::to_child(node, slot)), visit, report);
      } catch (const Error& error) {
        report(error);
      }
    }
    if (!node.fences().foster.page) return;
    current = descent_.follow(Link::to_foster_child(node));
  }
}

}  // namespace fosterfs
