#pragma once

#include "archive/write/catalog.h"
#include "archive/write/page_source.h"
#include "archive/write/sort_buffer.h"
#include "wal/block_source.h"

namespace fosterfs::archive {

// Turns the log into runs. Thread-safe: callers take turns.
class Archiver {
 public:
  Archiver(Storage& storage, Catalog& catalog, GarbageCollector& garbage)
      : storage_(storage), catalog_(catalog), garbage_(garbage) {}

  // Archive::archive_from().
  bool archive_from(wal::BlockSource& log, const Superblock& volume);
  // Archive::rescue().
  void rescue(const Point& end, const Superblock& volume, PageSource pages);
  // Returns the archive's end, and has the next run begin there even after a provisional one.
  Lsn fix_end();

 private:
  Storage& storage_;
  Catalog& catalog_;
  GarbageCollector& garbage_;
  Mutex mutex_{LockRank::kArchiver};
  std::unique_ptr<SortBuffer> buffer_ FOSTERFS_GUARDED_BY(mutex_);  // made on first use
};

}  // namespace fosterfs::archive
