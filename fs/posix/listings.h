#pragma once

#include "fs/posix/file_system.h"
#include "fs/posix/inode_table.h"

namespace fosterfs::posix {

// The readdir requests of FileSystem.
//
// Callers keep no handle, so the bound of a listing is kept here: the directory's next cookie when
// its latest listing began. That is at least the bound of each earlier one. A listing whose bound
// is not known has none, which is correct too.
class Listings {
 public:
  explicit Listings(InodeTable& table) : table_(table) {}

  void list(InodeId id, uint64_t cookie, FileSystem::EntryVisitor visit);
  void list_plus(InodeId id, uint64_t cookie, FileSystem::EntryPlusVisitor visit);

 private:
  struct Bound {
    InodeId directory;
    uint64_t end = 0;
  };

  using Visitor = FunctionRef<bool(const Entry&)>;

  void visit_entries(InodeId id, uint64_t cookie, Visitor visit);
  void scan(const Inode& directory, uint64_t cookie, Visitor visit);
  uint64_t end_of_listing(const Inode& directory, uint64_t cookie);
  void finish_listing(InodeId directory);

  InodeTable& table_;
  Mutex mutex_{LockRank::kListings};
  std::array<Bound, 1021> bounds_ FOSTERFS_GUARDED_BY(mutex_);  // by inode number, modulo the size
};

}  // namespace fosterfs::posix
