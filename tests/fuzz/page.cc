#include "src/base/checksum.h"
#include "src/page/node_ops.h"
#include "src/page/redo.h"
#include "tests/fuzz/specimen.h"
#include "tests/fuzz/target.h"

namespace fosterfs::fuzz {
namespace {

// The specimen's nodes, as they are on its data device.
const std::vector<Bytes>& nodes() {
  static const std::vector<Bytes> found = [] {
    const Specimen specimen = Specimen::closed();
    std::vector<Bytes> pages;
    for (const uint64_t offset : specimen.data->written_pages()) {
      Bytes page = specimen.data->peek(offset, kPageSize);
      if (Node(page).sealed(specimen.superblock.volume.seed())) pages.push_back(std::move(page));
    }
    return pages;
  }();
  return found;
}

Bytes as_page(ByteView input) {
  Bytes page = to_bytes(input.first(std::min(input.size(), kPageSize)));
  page.resize(kPageSize);
  return page;
}

// What the engine relies on in any node that it has accepted.
void check_node(const Node& node) {
  const Bytes image = NodeEdit(node).payload(true, {});
  FOSTERFS_CHECK(image.size() <= kMaxNodeImageBytes);
  Bytes page(kPageSize);
  apply_node_ops(image, true, Lsn(), page);
  const Node copy(page);
  FOSTERFS_CHECK(copy.well_formed() && copy.count() == node.count());
  for (size_t slot = 0; slot < node.count(); ++slot) {
    FOSTERFS_CHECK(copy.find(node.key(slot)) == slot);
    FOSTERFS_CHECK(std::ranges::equal(copy.value(slot), node.value(slot)));
    FOSTERFS_CHECK(node.level() == 0 || node.child_slot(node.key(slot)) == slot);
  }
}

std::vector<Bytes> node_seeds() { return nodes(); }

void read_node(ByteView input) {
  const Bytes page = as_page(input);
  const Node node(page);
  if (!node.well_formed()) fail(kDamaged, "malformed node");
  check_node(node);
  if (node.level() > 0 || node.count() == 0) return;

  // Entries may overlap, and a change to one must not spoil another.
  NodeEdit edit(node);
  const size_t slot = node.lsn().value() % node.count();
  Bytes value = to_bytes(node.value(slot));
  for (uint8_t& byte : value) byte = static_cast<uint8_t>(~byte);
  FOSTERFS_CHECK(edit.put(node.key(slot), value) && edit.node().well_formed());
}

void add_record(Bytes& chain, RecordType type, uint16_t argument, ByteView payload) {
  Encoder(chain).u8(static_cast<uint8_t>(type)).u16(argument).blob(payload);
}

std::vector<Bytes> chain_seeds() {
  NodeEdit edit(TreeId::kFiles, 0);
  FOSTERFS_CHECK(edit.put("b", Bytes(10, 1)) && edit.put("c", Bytes(3, 2)));
  Bytes tree;
  add_record(tree, RecordType::kTreeImage, 0, edit.payload(true, {}));
  NodeEdit next(edit.node());
  FOSTERFS_CHECK(next.put("b", Bytes(12, 3)) && next.put("d", {}));
  next.erase(1);
  next.reshape({"a", "z", "m", {PageId(50), Lsn(1)}}, 2);
  next.set_foster_bound(Lsn(2));
  const NodeEdit::Stamp stamp{0, 2, 5};
  add_record(tree, RecordType::kTreeDelta, 0, next.payload(false, {&stamp, 1}));

  Bytes data;
  add_record(data, RecordType::kDataImage, 0, as_bytes("image"));
  add_record(data, RecordType::kDataDelta, kPageSize - 5, as_bytes("delta"));
  std::vector<Bytes> seeds = {tree, data};
  for (const Bytes& node : nodes()) {
    add_record(seeds.emplace_back(), RecordType::kTreeImage, 0,
               NodeEdit(Node(node)).payload(true, {}));
  }
  return seeds;
}

// Records of one page, each a type, an argument and a payload.
void replay(ByteView input) {
  std::vector<Record> chain;
  Bytes page(kPageSize);
  for (Decoder in(input, "input"); !in.done();) {
    const uint8_t type = in.u8();
    in.require(is_record_type(type));
    chain.push_back({Lsn(chain.size() + 100), Lsn(chain.size() + 99), PageId(40),
                     static_cast<RecordType>(type), in.u16(), 0, in.blob()});
  }
  if (!succeeds([&] { replay_chain(chain, page); }) && !chain.empty()) {
    chain.back().page_checksum = checksum(page);
  }
  if (replay_chain(chain, page).kind == PageKind::kTree) check_node(Node(page));
}

std::vector<Bytes> volume_seeds() {
  std::vector<Bytes> seeds;
  seeds.reserve(nodes().size());
  for (size_t i = 0; i < nodes().size(); ++i) {
    seeds.push_back(prefixed(static_cast<uint8_t>(i), nodes()[i]));
  }
  return seeds;
}

// A node's number, and the page to take its place, with its version and a valid checksum.
void use_volume(ByteView input) {
  Decoder in(input, "input");
  const Node original(nodes()[in.u8() % nodes().size()]);
  Bytes page = as_page(in.rest());
  MutableNode node(page);
  in.require(node.well_formed());  // any other is simply rebuilt
  const Specimen specimen = Specimen::closed();
  node.set_version(original.id(), original.lsn());
  node.seal(specimen.superblock.volume.seed());
  specimen.data->poke(node.id().value() * kPageSize, page);
  use(specimen, Usage::kReadWrite);
}

}  // namespace

std::vector<Mode> page_modes() {
  return {{"node", node_seeds, read_node},
          {"chain", chain_seeds, replay},
          {"volume", volume_seeds, use_volume, true}};
}

}  // namespace fosterfs::fuzz
