#pragma once

#include "archive/format/file_names.h"
#include "archive/write/catalog.h"

namespace fosterfs::archive {

// The named points, kept in two files that are replaced in turn. Thread-safe.
//
// If neither can be read, the methods throw, and try again at the next call. So no fold drops what
// an unknown mark needs.
class Marks {
 public:
  // `on_store` says whether either file exists. Does no I/O.
  Marks(Storage& storage, bool on_store) : storage_(storage), loaded_(!on_store) {}

  // In the order of their LSNs.
  std::vector<Point> list();
  // The same, once both files are sure to hold just these.
  std::vector<Point> settled();

  // Each is durable on return.
  Point add(const std::string& name, WallTime now, const Catalog& catalog);
  void remove(const std::string& name);
  // Removes those whose LSN is not in [first, last].
  void keep_only(Lsn first, Lsn last);
  void assign(std::vector<Point> marks);

  // A sentence for each copy that cannot be read.
  std::vector<std::string> check();

 private:
  void load() FOSTERFS_REQUIRES(mutex_);
  void save(std::vector<Point> marks) FOSTERFS_REQUIRES(mutex_);

  Storage& storage_;
  Mutex mutex_{LockRank::kMarks};
  bool loaded_ FOSTERFS_GUARDED_BY(mutex_);
  bool unsettled_ FOSTERFS_GUARDED_BY(mutex_) = false;
  uint64_t sequence_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  std::vector<Point> marks_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
