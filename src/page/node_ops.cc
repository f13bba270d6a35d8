#include "src/page/node_ops.h"

namespace fosterfs {
namespace {

enum class Op : uint8_t {
  kReshape = 1,
  kInsert = 2,
  kErase = 3,
  kResize = 4,
  kPatch = 5,
  kStamp = 6,
  kFosterBound = 7,
};

Encoder begin_op(Bytes& ops, Op op) {
  Encoder out(ops);
  out.u8(static_cast<uint8_t>(op));
  return out;
}

void encode_reshape(Bytes& ops, const Fences& fences, size_t keep) {
  Encoder out = begin_op(ops, Op::kReshape);
  out.varint(keep).text(fences.low).text(fences.high).text(fences.foster_key);
  out.varint(fences.foster.page.value()).varint(fences.foster.bound.value());
}

void encode_insert(Bytes& ops, size_t slot, KeyView key, ByteView value) {
  begin_op(ops, Op::kInsert).varint(slot).text(key).blob(value);
}

size_t decode_slot(Decoder& in, const Node& node) {
  const uint64_t slot = in.varint();
  in.require(slot < node.count());
  return slot;
}

KeyView decode_key(Decoder& in) {
  const KeyView key = in.text();
  in.require(key.size() <= kMaxKeySize);
  return key;
}

void apply_reshape(Decoder& in, MutableNode& node) {
  const uint64_t keep = in.varint();
  in.require(keep <= node.count());
  const Fences fences{decode_key(in), decode_key(in), decode_key(in),
                      ChildRef{PageId(in.varint()), Lsn(in.varint())}};
  size_t size = fences.size();
  for (size_t slot = 0; slot < keep; ++slot) {
    size += Node::entry_size(node.key(slot).size(), node.value(slot).size());
  }
  in.require(size <= Node::kCapacity);
  node.reshape(fences, keep);
}

void apply_insert(Decoder& in, MutableNode& node) {
  const uint64_t slot = in.varint();
  const KeyView key = decode_key(in);
  const ByteView value = in.blob();
  in.require(slot <= node.count() &&
             Node::entry_size(key.size(), value.size()) <= node.free_bytes());
  node.insert(slot, key, value);
}

void apply_resize(Decoder& in, MutableNode& node) {
  const size_t slot = decode_slot(in, node);
  const uint64_t size = in.varint();
  in.require(size <= node.value(slot).size() + node.free_bytes());
  node.resize(slot, size);
}

// A stamp is a patch whose bytes are an LSN.
void apply_patch(Decoder& in, MutableNode& node, std::optional<Lsn> stamp_from) {
  const size_t slot = decode_slot(in, node);
  const uint64_t offset = in.varint();
  std::array<uint8_t, sizeof(uint64_t)> stamp{};
  if (stamp_from) store_le<uint64_t>(stamp.data(), stamp_from->value() - in.varint());
  const ByteView bytes = stamp_from ? ByteView(stamp) : in.blob();
  in.require(offset <= kPageSize && offset + bytes.size() <= node.value(slot).size());
  node.patch(slot, offset, bytes);
}

void apply_op(Decoder& in, Lsn lsn, MutableNode& node) {
  switch (static_cast<Op>(in.u8())) {
    case Op::kReshape:
      apply_reshape(in, node);
      return;
    case Op::kInsert:
      apply_insert(in, node);
      return;
    case Op::kErase:
      node.erase(decode_slot(in, node));
      return;
    case Op::kResize:
      apply_resize(in, node);
      return;
    case Op::kPatch:
      apply_patch(in, node, std::nullopt);
      return;
    case Op::kStamp:
      apply_patch(in, node, lsn);
      return;
    case Op::kFosterBound:
      node.set_foster_bound(Lsn(in.varint()));
      return;
  }
  in.require(false);
}

}  // namespace

void apply_node_ops(ByteView ops, bool image, Lsn lsn, MutableBytes page) {
  Decoder in(ops, "tree record");
  MutableNode node(page);
  if (image) {
    const auto tree = static_cast<TreeId>(in.u8());
    node.format(tree, in.u8());
  }
  while (!in.done()) apply_op(in, lsn, node);
}

NodeEdit::NodeEdit(const Node& node) { copy_bytes(node.bytes(), page_); }

NodeEdit::NodeEdit(TreeId tree, uint8_t level) { format(tree, level); }

void NodeEdit::format(TreeId tree, uint8_t level) {
  MutableNode(page_).format(tree, level);
  formatted_ = true;
}

void NodeEdit::apply_from(size_t start) {
  apply_node_ops(ByteView(ops_).subspan(start), false, Lsn(), page_);
}

void NodeEdit::reshape(const Fences& fences, size_t keep) {
  const size_t start = ops_.size();
  encode_reshape(ops_, fences, keep);
  apply_from(start);
}

bool NodeEdit::put(KeyView key, ByteView value) {
  const size_t start = ops_.size();
  const size_t slot = node().lower_bound(key);
  if (slot == node().count() || node().key(slot) != key) {
    if (Node::entry_size(key.size(), value.size()) > node().free_bytes()) return false;
    encode_insert(ops_, slot, key, value);
    apply_from(start);
    return true;
  }

  const ByteView old = node().value(slot);
  if (value.size() > old.size() + node().free_bytes()) return false;
  if (value.size() != old.size()) begin_op(ops_, Op::kResize).varint(slot).varint(value.size());
  const auto same = [&](size_t i) { return value[i] == (i < old.size() ? old[i] : 0); };
  size_t first = 0;
  size_t end = value.size();
  while (first < end && same(first)) ++first;
  while (first < end && same(end - 1)) --end;
  if (first < end) {
    begin_op(ops_, Op::kPatch).varint(slot).varint(first).blob(value.subspan(first, end - first));
  }
  apply_from(start);
  return true;
}

void NodeEdit::append_entries(const Node& other, size_t first) {
  const size_t start = ops_.size();
  for (size_t slot = first; slot < other.count(); ++slot) {
    encode_insert(ops_, node().count() + slot - first, other.key(slot), other.value(slot));
  }
  apply_from(start);
}

void NodeEdit::erase(size_t slot) {
  const size_t start = ops_.size();
  begin_op(ops_, Op::kErase).varint(slot);
  apply_from(start);
}

void NodeEdit::patch(size_t slot, size_t offset, ByteView bytes) {
  const size_t start = ops_.size();
  begin_op(ops_, Op::kPatch).varint(slot).varint(offset).blob(bytes);
  apply_from(start);
}

void NodeEdit::set_foster_bound(Lsn bound) {
  const size_t start = ops_.size();
  begin_op(ops_, Op::kFosterBound).varint(bound.value());
  apply_from(start);
}

Bytes NodeEdit::payload(bool image, std::span<const Stamp> stamps) const {
  Bytes ops;
  if (image) {
    const Node result = node();
    ops.reserve(kMaxNodeImageBytes);
    Encoder(ops).u8(static_cast<uint8_t>(result.tree())).u8(result.level());
    encode_reshape(ops, result.fences(), 0);
    for (size_t slot = 0; slot < result.count(); ++slot) {
      encode_insert(ops, slot, result.key(slot), result.value(slot));
    }
  } else {
    ops = ops_;
  }
  for (const Stamp& stamp : stamps) {
    begin_op(ops, Op::kStamp).varint(stamp.slot).varint(stamp.offset).varint(stamp.distance);
  }
  return ops;
}

}  // namespace fosterfs
