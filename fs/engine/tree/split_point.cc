#include "fs/engine/tree/split_point.h"

namespace fosterfs {
namespace {

struct Item {
  KeyView key;
  size_t present_size = 0;
  size_t planned_size = 0;
};

std::vector<Item> merge_items(const Node& node, std::span<const PlannedEntry> planned) {
  std::vector<Item> items;
  size_t slot = 0;
  const auto take_present = [&] {
    const size_t size = Node::entry_size(node.key(slot).size(), node.value(slot).size());
    items.push_back({node.key(slot++), size, size});
  };
  for (const PlannedEntry& entry : planned) {
    if (!node.fences().covers(entry.key)) continue;
    while (slot < node.count() && node.key(slot) <= entry.key) take_present();
    if (items.empty() || items.back().key != entry.key) items.push_back({entry.key});
    items.back().planned_size = entry.size;
  }
  while (slot < node.count()) take_present();
  return items;
}

// Whether the node grows at its end, or by so much at once that more is likely to follow.
bool is_filled_in_order(std::span<const Item> items) {
  size_t added = 0;
  for (const Item& item : items) added += item.present_size == 0 ? item.planned_size : 0;
  return items.back().planned_size > items.back().present_size || added > Node::kCapacity / 2;
}

// The first item of the foster child. Keys that arrive in order leave full nodes behind, which
// means `room` for the entries and the foster key. Others leave halves.
size_t preferred_cut(std::span<const Item> items, size_t total, size_t room) {
  const bool in_order = is_filled_in_order(items);
  size_t cut = 1;
  for (size_t left = items[0].planned_size; cut + 1 < items.size(); ++cut) {
    const size_t next = items[cut].planned_size;
    if (in_order ? left + next + items[cut + 1].key.size() > room : (2 * left) + next >= total)
      break;
    left += next;
  }
  return cut;
}

}  // namespace

std::optional<Key> choose_split(const Node& node, std::span<const PlannedEntry> planned) {
  const Fences fences = node.fences();
  const std::vector<Item> items = merge_items(node, planned);
  size_t total = 0;
  for (const Item& item : items) total += item.planned_size;
  const size_t spare = node.level() > 0 ? Node::entry_size(kMaxKeySize, ChildRef::kEncodedSize) : 0;
  if (fences.size() + total + spare <= Node::kCapacity) return std::nullopt;

  const size_t preferred =
      preferred_cut(items, total, Node::kCapacity - spare - fences.low.size() - fences.high.size());
  const auto distance = [&](size_t cut) {
    return std::max(cut, preferred) - std::min(cut, preferred);
  };
  size_t best = 0;
  size_t left = 0;
  for (size_t cut = 1; cut < items.size(); ++cut) {
    left += items[cut - 1].present_size;
    const size_t shared = fences.high.size() + items[cut].key.size();
    const bool fits =
        shared + fences.low.size() + left <= Node::kCapacity &&
        shared + fences.foster_key.size() + node.entry_bytes() - left <= Node::kCapacity;
    if (fits && (best == 0 || distance(cut) < distance(best))) best = cut;
  }
  FOSTERFS_CHECK(best > 0);  // by kMaxEntrySize
  return Key(items[best].key);
}

}  // namespace fosterfs
