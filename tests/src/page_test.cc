#include <gtest/gtest.h>

#include <map>

#include "src/base/checksum.h"
#include "src/page/node_ops.h"
#include "src/page/redo.h"
#include "tests/support/errors.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {
namespace {

constexpr PageId kPage{40};
using Entries = std::map<Key, Bytes>;

Bytes bytes_of(std::string_view text) { return to_bytes(as_bytes(text)); }

Entries entries_of(const Node& node) {
  Entries entries;
  for (size_t slot = 0; slot < node.count(); ++slot) {
    entries.emplace(node.key(slot), to_bytes(node.value(slot)));
  }
  return entries;
}

// Keys "c" and "d" between the fences "b" and "y", with a foster child from "m" on.
PageBytes sample_leaf() {
  PageBytes page;
  MutableNode node(page);
  node.format(TreeId::kFiles, 0);
  node.reshape({"b", "y", "m", {PageId(50), Lsn(0x60)}}, 0);
  node.insert(0, "d", as_bytes("two"));
  node.insert(0, "c", as_bytes("1"));
  node.set_version(kPage, Lsn(0x1234));
  return page;
}

PageBytes sample_branch() {
  PageBytes page;
  MutableNode node(page);
  node.format(TreeId::kFreeSpace, 1);
  node.reshape({"b"}, 0);
  node.insert(0, "b", ChildRef{PageId(60), Lsn(6)}.encode());
  node.insert(1, "k", ChildRef{PageId(70), Lsn(7)}.encode());
  return page;
}

TEST(Node, HasTheDocumentedBytes) {
  PageBytes page = sample_leaf();
  MutableNode(page).seal(9);
  Bytes wanted;
  Encoder out(wanted);
  out.u64(checksum(ByteView(page).subspan(8), 9)).u64(40).u64(0x1234).u64(50).u64(0x60);
  out.u8(1).u8(0).u16(2).u16(4090).u16(6).u16(1).u16(1).u16(1).u16(0).raw(as_bytes("bym"));
  out.u16(4090).u16(1).u16(1).u16(4092).u16(1).u16(3);
  wanted.resize(4090);
  out.raw(as_bytes("c1dtwo"));
  EXPECT_EQ(to_bytes(page), wanted);
}

TEST(Node, TheSealCoversEveryByteAndTheVolume) {
  PageBytes page = sample_leaf();
  MutableNode(page).seal(9);
  EXPECT_TRUE(Node(page).sealed(9));
  EXPECT_FALSE(Node(page).sealed(10));
  for (uint8_t& byte : page) {
    byte ^= 0x10;
    ASSERT_FALSE(Node(page).sealed(9)) << &byte - page.data();
    byte ^= 0x10;
  }
}

TEST(Node, ABranchGivesTheChildThatCoversAKey) {
  const PageBytes page = sample_branch();
  const Node node(page);
  for (const auto& [key, child] : {std::pair("b", 60), {"j\xff", 60}, {"k", 70}, {"\xff", 70}}) {
    EXPECT_EQ(node.child(node.child_slot(key)).page, PageId(child)) << key;
  }
  EXPECT_EQ(node.child(1).bound, Lsn(7));
}

TEST(Node, IsMalformedIfAnyRuleOfItsLayoutIsBroken) {
  struct Damage {
    const char* what;
    bool branch;
    size_t offset;
    uint8_t value;
  };
  const std::vector<Damage> damages = {
      {"unknown tree", false, 40, 3},
      {"level too high", true, 41, 33},
      {"values that are no pointers", false, 41, 1},
      {"slots that run into the heap", false, 43, 3},
      {"heap that starts after an entry", false, 44, 0xfb},
      {"wrong count of live bytes", false, 46, 5},
      {"fence too long", false, 49, 2},
      {"foster key without a child", false, 24, 0},
      {"key below the low fence", false, 4090, 'a'},
      {"key of the foster child", false, 4092, 'm'},
      {"equal keys", false, 4092, 'c'},
      {"foster key at the high fence", false, 58, 'y'},
      {"entry past the page's end", false, 65, 0xfd},
      {"entries that overlap", false, 65, 0xfa},
      {"first key that is not the low fence", true, 56, 'a'},
  };
  ASSERT_TRUE(Node(sample_leaf()).well_formed());
  ASSERT_TRUE(Node(sample_branch()).well_formed());
  for (const Damage& damage : damages) {
    PageBytes page = damage.branch ? sample_branch() : sample_leaf();
    page[damage.offset] = damage.value;
    EXPECT_FALSE(Node(page).well_formed()) << damage.what;
  }
}

TEST(NodeEdit, LogsTheDocumentedOperations) {
  NodeEdit edit{Node(sample_leaf())};
  EXPECT_FALSE(edit.changed());
  ASSERT_TRUE(edit.put("d", as_bytes("tWo")));
  ASSERT_TRUE(edit.put("c", as_bytes("12")));
  ASSERT_TRUE(edit.put("e", as_bytes("v")));
  edit.erase(0);
  edit.set_foster_bound(Lsn(300));
  edit.reshape({"b", "m"}, 1);
  const std::vector<NodeEdit::Stamp> stamps = {{0, 1, 2}};
  const std::vector<Bytes> ops = {{5, 1, 1, 1, 'W'},
                                  {4, 0, 2},
                                  {5, 0, 1, 1, '2'},
                                  {2, 2, 1, 'e', 1, 'v'},
                                  {3, 0},
                                  {7, 0xac, 2},
                                  {1, 1, 1, 'b', 1, 'm', 0, 0, 0},
                                  {6, 0, 1, 2}};
  Bytes delta;
  for (const Bytes& op : ops) Encoder(delta).raw(op);
  EXPECT_EQ(edit.payload(false, stamps), delta);
  EXPECT_EQ(edit.payload(true, {}),
            (Bytes{1, 0, 1, 0, 1, 'b', 1, 'm', 0, 0, 0, 2, 0, 1, 'd', 3, 't', 'W', 'o'}));
}

// Puts and erases some keys, in the edit and in the model alike.
void edit_at_random(Dice& dice, NodeEdit& edit, Entries& model) {
  for (uint64_t left = 1 + dice.below(4); left > 0; --left) {
    const Key key(1 + dice.below(3), static_cast<char>('a' + dice.below(8)));
    const auto slot = edit.node().find(key);
    ASSERT_EQ(slot.has_value(), model.contains(key));
    if (slot && dice.below(3) == 0) {
      edit.erase(*slot);
      model.erase(key);
      continue;
    }
    Bytes value(dice.below(dice.below(2) == 0 ? 20 : 900));
    for (uint8_t& byte : value) byte = static_cast<uint8_t>(dice.below(2));
    Entries after = model;
    after[key] = value;
    size_t size = 0;
    for (const auto& entry : after)
      size += Node::entry_size(entry.first.size(), entry.second.size());
    ASSERT_EQ(edit.put(key, value), size <= Node::kCapacity);
    if (size <= Node::kCapacity) model = after;
  }
}

TEST(NodeEdit, ItsDeltaAndItsImageBothRedoIt) {
  Dice dice(1);
  Entries model;
  PageBytes page;
  MutableNode(page).format(TreeId::kFiles, 0);
  for (int round = 0; round < 2000; ++round) {
    NodeEdit edit{Node(page)};
    ASSERT_NO_FATAL_FAILURE(edit_at_random(dice, edit, model));
    apply_node_ops(edit.payload(false, {}), false, Lsn(1), page);
    ASSERT_TRUE(Node(page).well_formed());
    ASSERT_EQ(entries_of(Node(page)), model);
    PageBytes other;
    other.fill(0xff);
    apply_node_ops(edit.payload(true, {}), true, Lsn(1), other);
    ASSERT_TRUE(Node(other).well_formed());
    ASSERT_EQ(entries_of(Node(other)), model);
  }
}

TEST(NodeEdit, TheImageOfTheMostEntriesFitsItsReservation) {
  NodeEdit edit(TreeId::kFiles, 0);
  for (unsigned n = 0; edit.put(Key{static_cast<char>(n / 256), static_cast<char>(n)}, {});) ++n;
  EXPECT_EQ(edit.node().count(), Node::kCapacity / Node::entry_size(2, 0));
  EXPECT_LE(edit.payload(true, {}).size(), kMaxNodeImageBytes);
}

TEST(NodeOps, AStampStoresTheLsnOfAnEarlierRecord) {
  NodeEdit edit(TreeId::kFiles, 0);
  ASSERT_TRUE(edit.put("k", Bytes(10, 0xff)));
  const std::vector<NodeEdit::Stamp> stamps = {{0, 1, 0x30}};
  PageBytes page;
  apply_node_ops(edit.payload(true, stamps), true, Lsn(0x1234), page);
  EXPECT_EQ(to_bytes(Node(page).value(0)), (Bytes{0xff, 4, 0x12, 0, 0, 0, 0, 0, 0, 0xff}));
}

TEST(NodeOps, ThoseThatDoNotFitTheNodeAreDamage) {
  Bytes too_large;
  Encoder(too_large).u8(2).varint(2).text("e").blob(Bytes(Node::kCapacity - 20));
  const std::vector<std::pair<const char*, Bytes>> cases = {
      {"unknown", {8}},
      {"cut short", {2, 0, 5, 'k'}},
      {"keeps more than there is", {1, 3, 0, 0, 0, 0, 0}},
      {"inserts past the end", {2, 3, 1, 'e', 0}},
      {"inserts too much", too_large},
      {"erases past the end", {3, 2}},
      {"grows too much", {4, 0, 0xff, 0x1f}},
      {"patches past the value", {5, 1, 3, 1, 'x'}},
      {"stamps past the value", {6, 1, 0, 0}},
  };
  for (const auto& [what, ops] : cases) {
    PageBytes page = sample_leaf();
    EXPECT_EQ(error_of([&] { apply_node_ops(ops, false, Lsn(9), page); }).code(), kDamaged) << what;
  }
}

// An image "abcd" and two deltas.
struct DataChain {
  DataChain() {
    copy_bytes(as_bytes("aXcd"), result);
    result[5] = 'Y';
    records = {
        {Lsn(100), Lsn(), kPage, RecordType::kDataImage, 0, 0, as_bytes("abcd")},
        {Lsn(200), Lsn(100), kPage, RecordType::kDataDelta, 1, 0, as_bytes("X")},
        {Lsn(300), Lsn(200), kPage, RecordType::kDataDelta, 5, checksum(result), as_bytes("Y")}};
  }

  Bytes result = Bytes(kPageSize);
  std::vector<Record> records;
};

TEST(Redo, AChainBuildsADataPageWhateverWasThere) {
  const DataChain chain;
  Bytes page(kPageSize, 0xff);
  const PageVersion version = replay_chain(chain.records, page);
  EXPECT_EQ(page, chain.result);
  EXPECT_EQ(std::tuple(version.page, version.kind, version.lsn, version.checksum),
            std::tuple(kPage, PageKind::kData, Lsn(300), checksum(page)));
}

TEST(Redo, ABrokenChainIsDamage) {
  using Records = std::vector<Record>;
  const std::vector<std::pair<const char*, void (*)(Records&)>> cases = {
      {"no image", [](Records& chain) { chain.clear(); }},
      {"no image", [](Records& chain) { chain.erase(chain.begin()); }},
      {"broken", [](Records& chain) { chain.erase(chain.begin() + 1); }},
      {"broken", [](Records& chain) { chain[1].type = RecordType::kTreeDelta; }},
      {"broken", [](Records& chain) { chain[1].type = RecordType::kFree; }},
      {"malformed", [](Records& chain) { chain[1].argument = kPageSize; }},
      {"malformed", [](Records& chain) { chain[0].argument = 1; }},
      {"gives a damaged page", [](Records& chain) { chain[1].argument = 2; }},
  };
  for (const auto& [message, spoil] : cases) {
    DataChain chain;
    spoil(chain.records);
    const Error error = error_of([&] { replay_chain(chain.records, chain.result); });
    EXPECT_EQ(error.code(), kDamaged) << message;
    EXPECT_PRED_FORMAT2(::testing::IsSubstring, message, error.what());
  }
}

TEST(Redo, ANodeTakesItsVersionFromTheRecordAndMustEndUpWellFormed) {
  const Bytes image = NodeEdit(Node(sample_leaf())).payload(true, {});
  const Bytes out_of_order = {2, 0, 1, 'e', 0};
  const std::vector<Record> chain = {
      {Lsn(100), Lsn(), PageId(77), RecordType::kTreeImage, 0, 0, image},
      {Lsn(200), Lsn(100), PageId(77), RecordType::kTreeDelta, 0, 0, out_of_order}};
  PageBytes page;
  replay_chain(std::span(chain).first(1), page);
  EXPECT_EQ(std::pair(Node(page).id(), Node(page).lsn()), std::pair(PageId(77), Lsn(100)));
  EXPECT_EQ(entries_of(Node(page)), (Entries{{"c", bytes_of("1")}, {"d", bytes_of("two")}}));
  EXPECT_EQ(error_of([&] { replay_chain(chain, page); }).code(), kDamaged);
}

TEST(Redo, AnImageLeavesOutOnlyZeros) {
  Bytes page(kPageSize);
  EXPECT_TRUE(without_trailing_zeros(page).empty());
  page[8] = 1;
  EXPECT_EQ(without_trailing_zeros(page).size(), 16U);
  page.back() = 1;
  EXPECT_EQ(without_trailing_zeros(page).size(), kPageSize);
}

}  // namespace
}  // namespace fosterfs::testing
