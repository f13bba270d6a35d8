#include "archive/read/chain.h"

#include <ranges>

#include "archive/format/loss.h"
#include "archive/read/index_cursor.h"

namespace fosterfs::archive {

PageChain find_chain(const Runs& runs, PageId page, Lsn until, const std::string& path) {
  PageChain chain;  // newest first, until it is whole
  size_t blocks = 0;
  const auto collect = [&](const BlockRef& ref, bool /*has_image*/) {
    if (++blocks > kMaxChainBlocks) {
      fail(kDamaged, "{} has too many changes to page {} since its last image", path, page);
    }
    const auto block = ref.part->block(ref.entry);
    for (const Record& record : std::views::reverse(block->records_of(page))) {
      if (record.lsn > until || record.is_tombstone()) continue;
      if (is_loss(record)) {
        fail(kDamaged, "{} has lost changes to page {} from LSN {} on", path, page, record.lsn);
      }
      chain.emplace_back(record);
      if (record.is_image()) return false;
    }
    return true;
  };

  for (const RunPtr& run : std::views::reverse(runs)) {
    if (run->begin() > until || IndexCursor(*run).visit_blocks(page, until, collect)) continue;
    std::ranges::reverse(chain);
    return chain;
  }
  if (!chain.empty()) fail(kDamaged, "{} has changes to page {} but no image of it", path, page);
  return chain;
}

}  // namespace fosterfs::archive
