#include "fs/engine/verifier.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/engine/tree_store.h"

namespace fosterfs {
namespace {

// A page that is not cached is verified by loading it.
bool is_cached(BufferPool& pool, PageId page) { return static_cast<bool>(pool.peek(page)); }

// Needs the latch.
void rewrite_if_bad(const PageContext& context, restore::PageReader& reader, const Pin& pin,
                    const PageVersion& version) {
  if (pin.frame().dirty || !context.log.writable()) return;
  const AlignedBuffer scratch(kPageSize);
  if (reader.needs_rewrite(version, scratch.bytes())) context.pool.mark_dirty(pin);
}

void unless_lost(FunctionRef<void()> read) {
  try {
    read();
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
  }
}

struct LostNode {
  Pin parent;
  uint8_t level = 0;
  KeyRange keys;
};

std::optional<LostNode> find_lost_node(const Descent& descent, KeyView key) {
  for (LatchedNode current = descent.root();;) {
    const std::optional<Link> link = Link::towards(current.node(), key);
    if (!link) return std::nullopt;
    try {
      current = descent.follow(*link);
    } catch (const LostKeys& error) {
      if (!error.lasting()) throw;
      return LostNode{current.pin, link->level, error.keys()};
    }
  }
}

}  // namespace

Verifier::Leaf Verifier::verify_leaf(TreeId tree, KeyView from,
                                     FunctionRef<void(const Node&)> visit) {
  context_.write_back.relieve();
  const Descent descent(context_.pool, tree);
  Leaf leaf;
  try {
    bool cached = is_cached(context_.pool, Descent::root_of(tree));
    for (LatchedNode current = descent.root();;) {
      const Node node = current.node();
      if (node.fences().low == from) {
        ++leaf.nodes;
        visit(node);
        if (cached)
          rewrite_if_bad(context_, reader_, current.pin, {node.id(), PageKind::kTree, node.lsn()});
      }
      const std::optional<Link> link = Link::towards(node, from);
      leaf.end = link ? link->high : node.fences().upper();
      if (!link) {
        copy_bytes(node.bytes(), leaf.bytes);
        return leaf;
      }
      cached = is_cached(context_.pool, link->ref.page);
      current = descent.follow(*link);
    }
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    leaf.lost = true;
    leaf.may_return = !error.is_damage();
    leaf.failure = error;
  }
  return leaf;
}

std::vector<size_t> Verifier::find_suspects(std::span<const DataRef> refs) {
  const AlignedBuffer buffer(std::max<size_t>(refs.size(), 1) * kPageSize);
  std::vector<size_t> indexes;
  std::vector<restore::PageRead> reads;
  for (size_t i = 0; i < refs.size(); ++i) {
    const auto state = context_.table.find(refs[i].page);
    if (!refs[i].lsn || (state && state->stage <= wal::Stage::kDirty)) continue;
    reads.push_back({version_of(refs[i]), buffer.page(reads.size())});
    indexes.push_back(i);
  }
  reader_.read_many_from_device(reads);

  std::vector<size_t> suspects;
  for (size_t i = 0; i < reads.size(); ++i) {
    if (!reads[i].done) suspects.push_back(indexes[i]);
  }
  return suspects;
}

void Verifier::mend_page(const DataRef& ref) {
  context_.write_back.relieve();
  mend_unchanging(ref);
}

void Verifier::mend_unchanging(const DataRef& ref) {
  const bool cached = is_cached(context_.pool, ref.page);
  const Pin pin = context_.pool.fix(version_of(ref));
  const SharedLatch latch(pin.frame().latch);
  if (pin.frame().kind != PageKind::kData || pin.frame().lsn != ref.lsn) {
    fail_damaged("page {} is not the version that its file expects", ref.page);
  }
  if (cached) rewrite_if_bad(context_, reader_, pin, version_of(ref));
}

void Verifier::write_repairs() { context_.write_back.clean_all(); }

// A data page changes only together with its leaf, so the leaf's latch keeps it still.
void Verifier::mend_record(KeyView key, ByteView value, RefFinder find_refs) {
  std::vector<DataRef> refs;
  unless_lost([&] { refs = find_refs(key, value); });
  if (refs.empty()) return;
  for (const size_t suspect : find_suspects(refs)) {
    context_.write_back.relieve();
    unless_lost([&] {
      const LatchedNode leaf = Descent(context_.pool, TreeId::kFiles).to(key, 0);
      const auto slot = leaf.node().find(key);
      if (slot && std::ranges::count(find_refs(key, leaf.node().value(*slot)), refs[suspect]) > 0) {
        mend_unchanging(refs[suspect]);
      }
    });
  }
}

void Verifier::mend_device(RefFinder find_refs) {
  for (const TreeId tree : {TreeId::kFiles, TreeId::kFreeSpace}) {
    Key next;
    do {
      const Leaf leaf = verify_leaf(tree, next);
      next = leaf.end;
      if (leaf.lost || tree != TreeId::kFiles) continue;
      const Node node(leaf.bytes);
      for (size_t slot = 0; slot < node.count(); ++slot) {
        mend_record(node.key(slot), node.value(slot), find_refs);
      }
    } while (!next.empty());
  }
  write_repairs();
}

void Verifier::recount_reserved(RefFinder find_refs) {
  uint64_t pages = 0;
  store_.scan({}, {}, [&](KeyView key, ByteView value) {
    for (const DataRef& ref : find_refs(key, value)) pages += ref.page && !ref.lsn ? 1 : 0;
    return true;
  });
  store_.admit(Urgency::kFreesSpace);
  store_.space().correct_reserved(pages);
}

// The new nodes take new pages: a pointer that is wrong may name a page that has another owner.
void Verifier::abandon_node(KeyView key) {
  store_.admit(Urgency::kFreesSpace);
  const std::optional<LostNode> lost = find_lost_node({context_.pool, TreeId::kFiles}, key);
  if (!lost) return;
  FreeSpace& space = store_.space();
  const PageClaim claim = space.claim(lost->level + 1U, PageId(), Urgency::kFreesSpace);
  MiniTransaction mtr(context_);
  mtr.include(lost->parent);
  std::vector<Pin> nodes;  // one for each level, from the leaf up
  for (const PageId page : claim.pages()) nodes.push_back(mtr.include_new(page, TreeId::kFiles));
  space.stage(mtr, {.allocated = {claim.ranges().begin(), claim.ranges().end()}});
  FOSTERFS_CHECK(mtr.begin());

  const auto& [low, high] = lost->keys;
  ChildRef below;
  for (size_t level = 0; level < nodes.size(); ++level) {
    NodeEdit& node = mtr.edit(nodes[level]);
    node.format(TreeId::kFiles, static_cast<uint8_t>(level));
    node.reshape({low, high}, 0);
    FOSTERFS_CHECK(level == 0 || node.put(low, below.encode()));
    below = {nodes[level].page(), Lsn()};
  }
  const Node before = lost->parent.node();
  NodeEdit& parent = mtr.edit(lost->parent);
  if (before.level() == lost->level) {
    parent.reshape({before.fences().low, high, low, below}, before.count());
  } else {
    FOSTERFS_CHECK(parent.put(low, below.encode()));
  }
  mtr.commit();
}

}  // namespace fosterfs
