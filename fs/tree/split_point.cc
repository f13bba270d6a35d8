#include "fs/tree/split_point.h"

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

// The first item of the foster child. Keys that arrive in order leave full nodes behind.
size_t preferred_cut(std::span<const Item> items, size_t total) {
  if (items.back().present_size == 0) return items.size() - 1;
  size_t cut = 1;
  for (size_t left = items[0].planned_size; cut + 1 < items.size(); ++cut) {
    if ((2 * left) + items[cut].planned_size >= total) break;
    left += items[cut].planned_size;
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

  const size_t preferred = preferred_cut(items, total);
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
