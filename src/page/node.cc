#include "src/page/node.h"

#include "src/base/checksum.h"

namespace fosterfs {
namespace {

ChildRef decode_child(const uint8_t* from) {
  return {PageId(load_le<uint64_t>(from)), Lsn(load_le<uint64_t>(from + ChildRef::kBoundOffset))};
}

}  // namespace

std::array<uint8_t, ChildRef::kEncodedSize> ChildRef::encode() const {
  std::array<uint8_t, kEncodedSize> bytes{};
  store_le(bytes.data(), page.value());
  store_le(&bytes[kBoundOffset], bound.value());
  return bytes;
}

bool Node::well_formed() const {
  return (tree() == TreeId::kFiles || tree() == TreeId::kFreeSpace) && level() <= kMaxLevel &&
         layout_in_bounds() && keys_in_order();
}

bool Node::layout_in_bounds() const {
  if (std::max({field(kLowSize), field(kHighSize), field(kFosterKeySize)}) > kMaxKeySize) {
    return false;
  }
  const size_t heap = field(kHeapStart);
  if (slot_offset(count()) > heap || heap + field(kLiveBytes) > kPageSize) return false;
  size_t live = 0;
  // If entries overlapped, a change to a value could change a key.
  std::array<uint8_t, kPageSize> taken{};
  for (size_t slot = 0; slot < count(); ++slot) {
    const size_t size = slot_field(slot, 1) + slot_field(slot, 2);
    if (slot_field(slot, 0) < heap || slot_field(slot, 0) + size > kPageSize) return false;
    if (slot_field(slot, 1) > kMaxKeySize || size > kMaxEntrySize) return false;
    uint8_t* const entry = taken.data() + slot_field(slot, 0);
    if (std::memchr(entry, 1, size) != nullptr) return false;
    std::memset(entry, 1, size);
    live += size;
  }
  return live == field(kLiveBytes);
}

bool Node::keys_in_order() const {
  const Fences limits = fences();
  const auto below_high = [&](KeyView other) { return limits.high.empty() || other < limits.high; };
  if (!below_high(limits.low) || limits.foster_key.empty() == bool{limits.foster.page}) {
    return false;
  }
  if (limits.foster.page && (limits.foster_key <= limits.low || !below_high(limits.foster_key))) {
    return false;
  }
  for (size_t slot = 0; slot < count(); ++slot) {
    if (slot > 0 && key(slot - 1) >= key(slot)) return false;
    if (level() > 0 && value(slot).size() != ChildRef::kEncodedSize) return false;
  }
  if (count() == 0) return level() == 0;
  if (level() > 0 ? key(0) != limits.low : key(0).empty()) return false;
  return limits.covers(key(0)) && limits.covers(key(count() - 1));
}

uint64_t Node::content_checksum(uint64_t volume_seed) const {
  return checksum(bytes().subspan(kId), volume_seed);
}

bool Node::sealed(uint64_t volume_seed) const {
  return load_le<uint64_t>(page_) == content_checksum(volume_seed);
}

Fences Node::fences() const {
  const size_t high = kHeaderSize + field(kLowSize);
  return {text(kHeaderSize, field(kLowSize)), text(high, field(kHighSize)),
          text(high + field(kHighSize), field(kFosterKeySize)), decode_child(page_ + kFoster)};
}

ChildRef Node::child(size_t slot) const { return decode_child(value(slot).data()); }

size_t Node::lower_bound(KeyView wanted) const {
  size_t low = 0;
  for (size_t high = count(); low < high;) {
    const size_t middle = (low + high) / 2;
    if (key(middle) < wanted) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

std::optional<size_t> Node::find(KeyView wanted) const {
  const size_t slot = lower_bound(wanted);
  if (slot < count() && key(slot) == wanted) return slot;
  return std::nullopt;
}

size_t Node::child_slot(KeyView wanted) const {
  const size_t slot = lower_bound(wanted);
  return slot < count() && key(slot) == wanted ? slot : slot - 1;
}

void MutableNode::format(TreeId tree, uint8_t level) {
  zero_bytes({out_, kPageSize});
  out_[kTree] = static_cast<uint8_t>(tree);
  out_[kLevel] = level;
  set_field(kHeapStart, kPageSize);
}

void MutableNode::reshape(const Fences& fences, size_t keep) {
  // Built aside, because `fences` may point into this page.
  PageBytes fresh;
  MutableNode node(fresh);
  node.format(tree(), level());
  node.set_version(id(), lsn());
  copy_bytes(fences.foster.encode(), MutableBytes(fresh).subspan(kFoster));
  for (const auto& [size_field, fence] : {std::pair(kLowSize, fences.low),
                                          {kHighSize, fences.high},
                                          {kFosterKeySize, fences.foster_key}}) {
    copy_bytes(as_bytes(fence), MutableBytes(fresh).subspan(node.slots_start()));
    node.set_field(size_field, fence.size());
  }
  for (size_t slot = 0; slot < keep; ++slot) node.place(slot, key(slot), value(slot));
  copy_bytes(fresh, {out_, kPageSize});
}

void MutableNode::insert(size_t slot, KeyView key, ByteView value) {
  const size_t gap = field(kHeapStart) - slot_offset(count());
  if (gap < entry_size(key.size(), value.size())) reshape(fences(), count());
  place(slot, key, value);
}

void MutableNode::place(size_t slot, KeyView key, ByteView value) {
  const size_t size = key.size() + value.size();
  FOSTERFS_CHECK(slot <= count() && slot_offset(count() + 1) + size <= field(kHeapStart));
  const size_t at = field(kHeapStart) - size;
  copy_bytes(as_bytes(key), {out_ + at, key.size()});
  copy_bytes(value, {out_ + at + key.size(), value.size()});
  std::memmove(out_ + slot_offset(slot + 1), out_ + slot_offset(slot),
               (count() - slot) * kSlotSize);
  set_field(slot_offset(slot), at);
  set_field(slot_offset(slot) + 2, key.size());
  set_field(slot_offset(slot) + 4, value.size());
  set_field(kHeapStart, at);
  set_field(kLiveBytes, field(kLiveBytes) + size);
  set_field(kCount, count() + 1);
}

void MutableNode::erase(size_t slot) {
  set_field(kLiveBytes, field(kLiveBytes) - key(slot).size() - value(slot).size());
  std::memmove(out_ + slot_offset(slot), out_ + slot_offset(slot + 1),
               (count() - slot - 1) * kSlotSize);
  set_field(kCount, count() - 1);
}

void MutableNode::resize(size_t slot, size_t size) {
  const Key kept_key(key(slot));
  Bytes kept_value = to_bytes(value(slot));
  kept_value.resize(size);
  erase(slot);
  insert(slot, kept_key, kept_value);
}

void MutableNode::patch(size_t slot, size_t offset, ByteView bytes) {
  copy_bytes(bytes, {out_ + slot_field(slot, 0) + slot_field(slot, 1) + offset, bytes.size()});
}

void MutableNode::set_foster_bound(Lsn bound) {
  store_le(out_ + kFoster + ChildRef::kBoundOffset, bound.value());
}

void MutableNode::set_version(PageId id, Lsn lsn) {
  store_le(out_ + kId, id.value());
  store_le(out_ + kLsn, lsn.value());
}

void MutableNode::seal(uint64_t volume_seed) { store_le(out_, content_checksum(volume_seed)); }

}  // namespace fosterfs
