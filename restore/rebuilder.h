#pragma once

#include "restore/copies.h"
#include "src/page/redo.h"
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

 private:
  PageChain gather(PageId page, Lsn lsn) const;
  PageChain from_archive(PageId page, Lsn lsn) const;
  std::optional<OwnedRecord> from_log(PageId page, Lsn lsn) const;

  wal::Log& log_;
  const ArchiveCopy& archive_;
};

}  // namespace fosterfs::restore
