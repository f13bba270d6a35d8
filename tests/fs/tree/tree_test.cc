#include <thread>

#include "fs/engine/store/lost_keys.h"
#include "tests/fs/tree/fixture.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

using Model = std::map<Key, Bytes>;

// Long keys that differ late make a tall tree of few entries.
Key key_of(uint64_t number) { return fmt::format("{:0>200}", number); }
Bytes value_of(uint64_t number, size_t size = 1000) {
  Bytes value(size, static_cast<uint8_t>(number));
  return value;
}

void update(FosterTree& tree, const FosterTree::Keys& keys) {
  tree.update(keys, Urgency::kOrdinary, [](MiniTransaction&) {});
}
void put(FosterTree& tree, uint64_t number) {
  update(tree, {{key_of(number), {value_of(number)}}});
}
void erase(FosterTree& tree, uint64_t number) { update(tree, {{key_of(number), {}}}); }

Model content_of(const FosterTree& tree, KeyView from = {}, KeyView to = {}) {
  Model content;
  tree.scan(from, to, [&](KeyView key, ByteView value) {
    EXPECT_TRUE(content.empty() || content.rbegin()->first < key);
    return content.emplace(key, to_bytes(value)).second;
  });
  return content;
}

class Tree : public TreeFixture {
 protected:
  struct Shape {
    int64_t nodes = 0;
    int foster_children = 0;
    int height = 0;
  };

  // It checks every pointer, and that no page is leaked.
  Shape shape() {
    Shape found;
    tree.walk(
        [&](const Node& node) {
          ++found.nodes;
          found.foster_children += node.fences().foster.page ? 1 : 0;
          found.height = std::max(found.height, node.level() + 1);
        },
        [](const Error& error) { ADD_FAILURE() << error.what(); });
    EXPECT_EQ(found.nodes, ledger.pages + 1);
    return found;
  }

  void fill(uint64_t count) {
    for (uint64_t i = 0; i < count; ++i) put(tree, i);
  }

  void put_at(PageId page, ByteView bytes) {
    empty_pool();
    data.device->poke(page.value() * kPageSize, bytes);
  }
  Bytes bytes_of(PageId page) {
    empty_pool();
    return data.device->peek(page.value() * kPageSize, kPageSize);
  }
  PageId leaf_of(uint64_t number) { return tree.leaf_for(key_of(number)).page(); }
};

TEST_F(Tree, AFullLeafSplitsAndTheRootGrowsInPlace) {
  fill(3);
  EXPECT_EQ(shape().nodes, 1);
  put(tree, 3);
  EXPECT_EQ(tree.counters().foster_children, 1U);
  EXPECT_EQ(tree.counters().adoptions, 1U);
  EXPECT_EQ(shape().nodes, 3);
  EXPECT_EQ(shape().height, 2);
  fill(400);
  EXPECT_GE(shape().height, 3);
  empty_pool();
  for (uint64_t i = 0; i < 400; ++i) ASSERT_EQ(tree.get(key_of(i)), value_of(i));
  EXPECT_EQ(tree.get(key_of(400)), std::nullopt);
}

TEST_F(Tree, ReadersFollowAFosterChildAndOnlyAWriterAdoptsIt) {
  fill(3);
  const Descent descent(pool, TreeId::kFiles);
  const Key first = key_of(0);
  const std::array planned{PlannedEntry{first, kMaxEntrySize}};
  Restructurer(context, descent, ledger).split(tree.leaf_for(first), planned, Urgency::kOrdinary);
  const Lsn head = test.log->head();
  EXPECT_EQ(content_of(tree).size(), 3U);
  EXPECT_EQ(tree.get(key_of(2)), value_of(2));
  EXPECT_EQ(test.log->head(), head);
  EXPECT_EQ(shape().foster_children, 1);

  // Adoption needs a page for the root to grow, and can wait for one.
  ledger.full = true;
  update(tree, {{key_of(2), {value_of(9)}}});
  EXPECT_EQ(shape().foster_children, 1);
  ledger.full = false;
  put(tree, 0);
  EXPECT_EQ(shape().foster_children, 0);
  EXPECT_EQ(tree.get(key_of(2)), value_of(9));
}

TEST_F(Tree, AnUpdateThatCannotSplitChangesNothing) {
  fill(3);
  const Model before = content_of(tree);
  ledger.full = true;
  const FosterTree::Keys keys = {
      {key_of(0), {}}, {key_of(5), {value_of(5)}}, {key_of(6), {value_of(6)}}};
  EXPECT_EQ(error_of([&] { update(tree, keys); }).code(), ENOSPC);
  EXPECT_EQ(content_of(tree), before);
}

TEST_F(Tree, ErasingMergesNodesAndLowersTheRootWithoutNewPages) {
  fill(400);
  const Shape full = shape();
  ledger.full = true;
  for (uint64_t i = 0; i < 400; ++i) {
    if (i % 20 != 0) erase(tree, i);
  }
  EXPECT_GT(tree.counters().merges, 0U);
  EXPECT_LT(shape().nodes, full.nodes / 4);
  EXPECT_EQ(content_of(tree).size(), 20U);
  for (uint64_t i = 0; i < 400; i += 20) erase(tree, i);
  EXPECT_EQ(shape().nodes, 1);
}

TEST_F(Tree, ASoundNodeInTheWrongPlaceIsRefusedAndCostsOnlyThoseKeys) {
  fill(20);
  put(space_tree, 0);
  const PageId leaf = leaf_of(10);
  const Bytes own = bytes_of(leaf);
  const Fences fences = Node(own).fences();
  for (const PageId other : {leaf_of(0), leaf_of(19), Descent::root_of(TreeId::kFiles),
                             Descent::root_of(TreeId::kFreeSpace)}) {
    put_at(leaf, bytes_of(other));
    try {
      tree.get(key_of(10));
      ADD_FAILURE() << "page " << other.value() << " was accepted";
    } catch (const LostKeys& error) {
      EXPECT_TRUE(error.lasting());
      EXPECT_EQ(error.keys().low, fences.low);
      EXPECT_EQ(error.keys().high, fences.high);
    }
    EXPECT_EQ(tree.get(key_of(19)), value_of(19));
  }
  put_at(Descent::root_of(TreeId::kFiles), own);
  EXPECT_TRUE(error_of([&] { tree.get(key_of(10)); }).is_damage());
}

TEST_F(Tree, AnOlderVersionOfAnAnchoredNodeIsRefused) {
  fill(20);
  const PageId leaf = leaf_of(10);
  const Bytes older = bytes_of(leaf);
  update(tree, {{key_of(10), {value_of(77)}}});
  empty_pool();
  for (const NodeVersion& node : write_back.take_unanchored(100)) {
    if (node.tree == TreeId::kFiles) tree.anchor(node);
  }
  put_at(leaf, older);
  EXPECT_TRUE(error_of([&] { tree.get(key_of(10)); }).is_damage());
}

TEST_F(Tree, AnErrorUnderADescentKeepsItsKindInEitherTree) {
  for (FosterTree* const either : {&tree, &space_tree}) {
    for (uint64_t i = 0; i < 20; ++i) put(*either, i);
    for (const ErrorKind kind :
         {ErrorKind::kPassing, ErrorKind::kShortage, ErrorKind::kDamage, ErrorKind::kMemberDead}) {
      for (const int depth : {0, 1}) {
        empty_pool();
        int reads = 0;
        data.device->set_hook([&](const Io&) {
          if (reads++ >= depth) fail(kind, EIO, "a planted failure");
        });
        EXPECT_EQ(error_of([&] { either->get(key_of(10)); }).kind(), kind);
        EXPECT_EQ(error_of([&] { content_of(*either); }).kind(), kind);
        EXPECT_EQ(error_of([&] { put(*either, 10); }).kind(), kind);
        data.device->set_hook({});
        EXPECT_EQ(either->get(key_of(10)), value_of(10));
      }
    }
  }
}

// Changes a few keys whose numbers leave `residue` when divided by `modulus`.
void change_some(FosterTree& tree, Model& model, Dice& dice, bool grow, uint64_t modulus = 1,
                 uint64_t residue = 0) {
  FosterTree::Keys keys;
  for (uint64_t left = 1 + dice.below(4); left > 0; --left) {
    const uint64_t number = (dice.below(300 / modulus) * modulus) + residue;
    const Key key = number % 5 == 0 ? std::to_string(number) : key_of(number);
    if (dice.below(10) < (grow ? 8U : 1U)) {
      model[key] = value_of(dice.next(), dice.below(kMaxEntrySize - key.size() + 1));
      keys[key] = {model[key]};
    } else {
      model.erase(key);
      keys[key] = {};
    }
  }
  update(tree, keys);
}

TEST_F(Tree, BehavesAsAMapWhileItGrowsAndShrinks) {
  Dice dice(1);
  Model model;
  for (int round = 1; round <= 2000; ++round) {
    change_some(tree, model, dice, round % 1000 < 500);
    if (round % 100 != 0) continue;
    if (round % 300 == 0) empty_pool();
    shape();
    ASSERT_EQ(content_of(tree), model);
    const uint64_t first = dice.below(300);
    const Key from = key_of(first);
    const Key to = key_of(first + dice.below(50));
    ASSERT_EQ(content_of(tree, from, to), Model(model.lower_bound(from), model.lower_bound(to)));
  }
  EXPECT_GT(tree.counters().merges, 50U);
}

using TreeThreads = Tree;

TEST_F(TreeThreads, WritersWhoShareLeavesLoseNoneOfEachOthersKeys) {
  std::array<Model, 3> models;
  const auto work = [&](uint64_t thread) {
    Dice dice(thread);
    for (int round = 0; round < 600; ++round) {
      Model& model = models.at(thread);
      change_some(tree, model, dice, round % 400 < 200, models.size(), thread);
      if (model.empty()) continue;
      EXPECT_EQ(tree.get(model.begin()->first), model.begin()->second);
    }
  };
  {
    const std::array threads{std::jthread(work, 0), std::jthread(work, 1), std::jthread(work, 2)};
  }
  Model all;
  for (Model& model : models) all.merge(model);
  EXPECT_EQ(content_of(tree), all);
  shape();
}

}  // namespace
}  // namespace fosterfs::testing
