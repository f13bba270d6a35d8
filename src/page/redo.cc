#include "src/page/redo.h"

#include "src/base/checksum.h"
#include "src/page/node_ops.h"

namespace fosterfs {

void apply_record(const Record& record, MutableBytes page) {
  FOSTERFS_CHECK(!record.is_tombstone());
  if (record.kind() == PageKind::kTree) {
    apply_node_ops(record.payload, record.is_image(), record.lsn, page);
    MutableNode(page).set_version(record.page, record.lsn);
    return;
  }
  const size_t end = record.argument + record.payload.size();
  if (end > kPageSize || (record.is_image() && record.argument != 0)) {
    fail(kDamaged, "malformed data record");
  }
  copy_bytes(record.payload, page.subspan(record.argument));
  if (record.is_image()) zero_bytes(page.subspan(end));
}

PageVersion replay_chain(std::span<const Record> chain, MutableBytes page) {
  if (chain.empty() || !chain.front().is_image()) fail(kDamaged, "no image of it survives");
  const Record* last = nullptr;
  for (const Record& record : chain) {
    if (last != nullptr && !record.is_image() &&
        (record.is_tombstone() || record.previous != last->lsn || record.kind() != last->kind())) {
      fail(kDamaged, "its chain is broken between LSNs {} and {}", last->lsn, record.lsn);
    }
    apply_record(record, page);
    last = &record;
  }
  const Record& newest = chain.back();
  const bool good = newest.kind() == PageKind::kTree ? Node(page).well_formed()
                                                     : checksum(page) == newest.page_checksum;
  if (!good) fail(kDamaged, "its chain up to LSN {} gives a damaged page", newest.lsn);
  return {newest.page, newest.kind(), newest.lsn, newest.page_checksum};
}

ByteView without_trailing_zeros(ByteView page) {
  size_t size = page.size();
  while (size >= 8 && load_le<uint64_t>(&page[size - 8]) == 0) size -= 8;
  return page.first(size);
}

}  // namespace fosterfs
