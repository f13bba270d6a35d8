// The layout of a tree page: a header, the fence keys, an array of slots in key order, free space,
// and a heap of entries that grows down from the end.
#pragma once

#include <array>
#include <optional>

#include "src/base/encoding.h"
#include "src/page/key.h"

namespace fosterfs {

using PageBytes = std::array<uint8_t, kPageSize>;

enum class TreeId : uint8_t { kFiles = 1, kFreeSpace = 2 };

// A pointer to a node. The node's PageLSN is at least `bound`.
struct ChildRef {
  static constexpr size_t kEncodedSize = 16;
  static constexpr size_t kBoundOffset = 8;

  PageId page;
  Lsn bound;

  std::array<uint8_t, kEncodedSize> encode() const;
};

// A node and its foster children hold the keys in [low, high). The foster child holds those from
// foster_key on. An empty `low` or `high` means no limit.
struct Fences {
  KeyView low;
  KeyView high;
  KeyView foster_key;  // empty without a foster child
  ChildRef foster;

  size_t size() const { return low.size() + high.size() + foster_key.size(); }
  // The limit of the keys in the node itself.
  KeyView upper() const { return foster.page ? foster_key : high; }
  bool covers(KeyView key) const { return key >= low && (upper().empty() || key < upper()); }
};

// A read-only view of a well-formed node. A branch's values are ChildRefs, and its first key is its
// low fence.
class Node {
 public:
  static constexpr size_t kHeaderSize = 56;
  static constexpr size_t kSlotSize = 6;
  // For the fence keys and the entries together.
  static constexpr size_t kCapacity = kPageSize - kHeaderSize;
  static constexpr uint8_t kMaxLevel = 32;

  static constexpr size_t entry_size(size_t key, size_t value) { return kSlotSize + key + value; }

  explicit Node(ByteView page) : page_(page.data()) {}

  // Whether these bytes are a well-formed node. All other methods assume so.
  bool well_formed() const;
  // Whether the checksum that MutableNode::seal stored still holds.
  bool sealed(uint64_t volume_seed) const;
  // For bytes from a device: whether they are some version of that node, undamaged.
  bool is_sound_copy_of(PageId page, uint64_t volume_seed) const {
    return sealed(volume_seed) && id() == page && well_formed();
  }

  PageId id() const { return PageId(load_le<uint64_t>(page_ + kId)); }
  Lsn lsn() const { return Lsn(load_le<uint64_t>(page_ + kLsn)); }
  TreeId tree() const { return static_cast<TreeId>(page_[kTree]); }
  uint8_t level() const { return page_[kLevel]; }  // zero for a leaf
  Fences fences() const;

  size_t count() const { return field(kCount); }
  KeyView key(size_t slot) const { return text(slot_field(slot, 0), slot_field(slot, 1)); }
  ByteView value(size_t slot) const {
    return {page_ + slot_field(slot, 0) + slot_field(slot, 1), slot_field(slot, 2)};
  }
  ChildRef child(size_t slot) const;

  // The first slot whose key is not less than `wanted`.
  size_t lower_bound(KeyView wanted) const;
  std::optional<size_t> find(KeyView wanted) const;
  // In a branch, the slot of the child that covers `wanted`.
  size_t child_slot(KeyView wanted) const;

  size_t entry_bytes() const { return (count() * kSlotSize) + field(kLiveBytes); }
  size_t free_bytes() const { return kPageSize - slots_start() - entry_bytes(); }
  ByteView bytes() const { return {page_, kPageSize}; }

 protected:
  // Offsets in the header.
  static constexpr size_t kId = 8;
  static constexpr size_t kLsn = 16;
  static constexpr size_t kFoster = 24;
  static constexpr size_t kTree = 40;
  static constexpr size_t kLevel = 41;
  static constexpr size_t kCount = 42;
  static constexpr size_t kHeapStart = 44;
  static constexpr size_t kLiveBytes = 46;
  static constexpr size_t kLowSize = 48;
  static constexpr size_t kHighSize = 50;
  static constexpr size_t kFosterKeySize = 52;

  size_t field(size_t offset) const { return load_le<uint16_t>(page_ + offset); }
  size_t slots_start() const {
    return kHeaderSize + field(kLowSize) + field(kHighSize) + field(kFosterKeySize);
  }
  size_t slot_offset(size_t slot) const { return slots_start() + (slot * kSlotSize); }
  // A slot's fields are the entry's offset, its key's size and its value's size.
  size_t slot_field(size_t slot, size_t index) const {
    return field(slot_offset(slot) + (2 * index));
  }
  uint64_t content_checksum(uint64_t volume_seed) const;

 private:
  KeyView text(size_t offset, size_t size) const { return as_text({page_ + offset, size}); }
  bool layout_in_bounds() const;
  bool keys_in_order() const;

  const uint8_t* page_;
};

// Changes a node in place. The caller checks slots and room first. Only redo, in node_ops.h,
// changes the content of a page in the cache.
class MutableNode : public Node {
 public:
  explicit MutableNode(MutableBytes page) : Node(page), out_(page.data()) {}

  void format(TreeId tree, uint8_t level);
  // Sets the fences, and keeps only the first `keep` entries.
  void reshape(const Fences& fences, size_t keep);
  void insert(size_t slot, KeyView key, ByteView value);
  void erase(size_t slot);
  // Cuts a value, or extends it with zeros.
  void resize(size_t slot, size_t size);
  void patch(size_t slot, size_t offset, ByteView bytes);
  void set_foster_bound(Lsn bound);
  void set_version(PageId id, Lsn lsn);
  // Stores the checksum, just before the page goes to a device.
  void seal(uint64_t volume_seed);

 private:
  void set_field(size_t offset, size_t value) {
    store_le(out_ + offset, static_cast<uint16_t>(value));
  }
  void place(size_t slot, KeyView key, ByteView value);

  uint8_t* out_;
};

}  // namespace fosterfs
