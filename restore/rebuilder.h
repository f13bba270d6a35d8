#pragma once

#include "restore/copies.h"
#include "restore/page_read.h"
#include "wal/log.h"

namespace fosterfs::restore {

// Recovery's one operation: builds any version of any page from the archive and the log, without
// the data device. Thread-safe.
class Rebuilder {
 public:
  Rebuilder(wal::Log& log, const ArchiveCopy& archive) : log_(log), archive_(archive) {}

  // Builds the version that the record at `lsn` made. Lsn::max() asks for the newest archived one.
  // Throws kDamaged, or the error of the member that could not be read.
  PageVersion rebuild(PageId page, Lsn lsn, MutableBytes into) const;
  // Builds data pages that lie near each other in one pass over the archive, each as exactly the
  // version that is expected. It leaves the others, and those that fail, undone for rebuild().
  // Returns how many it has built, and throws only a shortage.
  size_t rebuild_neighbours(std::span<PageRead> reads) const;

 private:
  PageChain gather(PageId page, Lsn lsn) const;
  PageChain from_archive(PageId page, Lsn lsn) const;
  std::optional<OwnedRecord> from_log(PageId page, Lsn lsn) const;

  wal::Log& log_;
  const ArchiveCopy& archive_;
};

}  // namespace fosterfs::restore
