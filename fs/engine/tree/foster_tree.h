// A Foster B-tree (Graefe, Kimura and Kuno, 2012). Every node has exactly one incoming pointer. A
// node that overflows gets a foster child, which its parent adopts later, so no operation latches a
// path or the tree.
#pragma once

#include "fs/engine/store/store.h"
#include "fs/engine/tree/restructurer.h"

namespace fosterfs {

// Thread-safe; callers hold no latch.
class FosterTree {
 public:
  using Keys = std::map<Key, Batch::KeyChange>;

  FosterTree(const PageContext& context, TreeId tree, Ledger& ledger);

  // As in Store.
  std::optional<Bytes> get(KeyView key) const;
  void scan(KeyView from, KeyView to, Store::Visitor visit) const;

  // Changes the keys in one MiniTransaction, together with whatever `prepare` adds to it, which may
  // be called more than once. Splits that it needs go first, and merges after.
  void update(const Keys& keys, Urgency urgency, FunctionRef<void(MiniTransaction&)> prepare);

  // The leaf for a key. By the time that it is latched, it may hold other keys or be a branch.
  Pin leaf_for(KeyView key) const { return descent_.to(key, 0).pin; }
  static bool holds(const Node& node, KeyView key) {
    return node.level() == 0 && node.fences().covers(key);
  }

  void anchor(const NodeVersion& version) { restructurer_.anchor(version); }

  // Visits every node that can be reached and verified, and reports each pointer that cannot.
  void walk(FunctionRef<void(const Node&)> visit, FunctionRef<void(const Error&)> report) const;

  TreeCounters counters() const { return restructurer_.counters(); }

 private:
  // The keys of an update that lie in one leaf.
  struct LeafWork {
    Pin leaf;
    Keys::const_iterator first;
    Keys::const_iterator end;
  };

  // `shrunk` gets a key from each leaf that was left underfull.
  bool try_update(const Keys& keys, Urgency urgency, FunctionRef<void(MiniTransaction&)> prepare,
                  std::vector<KeyView>& shrunk);
  std::vector<LeafWork> locate(const Keys& keys, Urgency urgency);
  LatchedNode leaf_for_writing(KeyView key, Urgency urgency);
  static bool plan(MiniTransaction& mtr, const LeafWork& work);
  void split(const LeafWork& work, Urgency urgency);
  void walk_from(LatchedNode start, FunctionRef<void(const Node&)> visit,
                 FunctionRef<void(const Error&)> report) const;

  const PageContext& context_;
  const Descent descent_;
  Restructurer restructurer_;
};

}  // namespace fosterfs
