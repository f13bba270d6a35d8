#include "restore/rebuilder.h"

namespace fosterfs::restore {

PageVersion Rebuilder::rebuild(PageId page, Lsn lsn, MutableBytes into) const {
  const PageChain chain = gather(page, lsn);
  std::vector<Record> records;
  records.reserve(chain.size());
  for (const OwnedRecord& record : chain) records.push_back(record.view());
  return replay_chain(records, into);
}

// Walks the chain backwards through the log, until it meets an image or enters the archive.
PageChain Rebuilder::gather(PageId page, Lsn lsn) const {
  PageChain chain;
  PageChain newest_first;
  while (lsn) {
    if (newest_first.size() > kMaxChainLength) fail(kDamaged, "its chain has no end");
    const bool archived = lsn == Lsn::max() || lsn < archive_.end();
    std::optional<OwnedRecord> record = archived ? std::nullopt : from_log(page, lsn);
    if (!record) {
      // The ring is overwritten only where it is archived, which may have happened just now.
      try {
        chain = from_archive(page, lsn);
        break;
      } catch (const Error&) {
        if (archived) record = from_log(page, lsn);
        if (!record) throw;
      }
    }
    lsn = record->view().previous;
    newest_first.push_back(std::move(*record));
  }
  std::move(newest_first.rbegin(), newest_first.rend(), std::back_inserter(chain));
  return chain;
}

PageChain Rebuilder::from_archive(PageId page, Lsn lsn) const {
  PageChain chain = archive_.require()->chain(page, lsn);
  if (chain.empty()) fail(kDamaged, "neither the log nor the archive holds it");
  if (lsn != Lsn::max() && chain.back().view().lsn != lsn) {
    fail(kDamaged, "neither the log nor the archive holds its record at LSN {}", lsn);
  }
  return chain;
}

std::optional<OwnedRecord> Rebuilder::from_log(PageId page, Lsn lsn) const {
  std::optional<OwnedRecord> record = log_.read(lsn);
  if (!record || record->view().page != page || record->view().is_tombstone()) return std::nullopt;
  return record;
}

}  // namespace fosterfs::restore
