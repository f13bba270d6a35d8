#include "fs/engine/structure_check.h"

namespace fosterfs {
namespace {

void check_free_space(TreeStore& store, StructureObserver& observer) {
  FosterTree& tree = store.tree(TreeId::kFreeSpace);
  const SpaceSummary summary = SpaceSummary::decode(tree.get(kSummaryKey).value_or(Bytes()));
  uint64_t chunk = 0;
  uint64_t allocated = 0;
  tree.scan(chunk_key(0), {}, [&](KeyView key, ByteView bitmap) {
    if (key != chunk_key(chunk) || bitmap.size() != kBitmapBytes) {
      fail(kDamaged, "the bitmap of chunk {} is missing or malformed", chunk);
    }
    std::vector<PageRange> ranges;
    uint64_t set = 0;
    for (uint64_t bit = 0; bit < kChunkPages; ++bit) {
      if (!bit_is_set(bitmap, bit)) continue;
      append_page(ranges, PageId((chunk * kChunkPages) + bit));
      ++set;
    }
    for (const PageRange& range : ranges) observer.pages_allocated(range);
    if (chunk < summary.first_open && set < kChunkPages) {
      observer.problem(fmt::format("chunk {} has free pages, but is taken to be full", chunk));
    }
    allocated += set;
    ++chunk;
    return true;
  });
  if (chunk != summary.chunks || allocated != summary.allocated) {
    observer.problem(fmt::format(
        "the free-space summary counts {} pages in {} chunks, but the bitmaps have {} in {}",
        summary.allocated, summary.chunks, allocated, chunk));
  }
}

}  // namespace

void check_structure(TreeStore& store, StructureObserver& observer) {
  for (PageId page; page < Descent::root_of(TreeId::kFiles); page = page + 1) {
    observer.page_in_use(page);
  }
  for (const TreeId id : {TreeId::kFiles, TreeId::kFreeSpace}) {
    store.tree(id).walk([&](const Node& node) { observer.page_in_use(node.id()); },
                        [&](const Error& error) { observer.unreadable(error); });
  }
  try {
    check_free_space(store, observer);
  } catch (const Error& error) {
    observer.unreadable(
        {error.kind(), error.code(), fmt::format("the free-space map: {}", error.what())});
  }
}

}  // namespace fosterfs
