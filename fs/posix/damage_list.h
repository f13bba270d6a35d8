#pragma once

#include "fs/posix/inode_table.h"
#include "fs/posix/paths.h"

namespace fosterfs::posix {

// The files in which a request or a scrub has met something that cannot be rebuilt. A file leaves
// the list when it is deleted, when its lost pages are overwritten or truncated, or when a survey
// of the whole volume finds nothing wrong with it. Thread-safe; only test_page() takes an inode's
// lock.
class DamageList {
 public:
  static constexpr size_t kMaxFiles = 1000;

  // Starts with what save() last stored.
  explicit DamageList(InodeTable& table);

  void note_page(InodeId id, uint64_t page, const DataRef& ref);
  // Some of the inode's records are lost.
  void note_records(InodeId id);
  // The inode record itself is lost, so only this entry leads to a path.
  void note_inode(InodeId directory, const Entry& entry);

  // Calls `test` with a page of the file, which cannot change meanwhile, unless the page is gone or
  // has no content. If that throws, notes the page and returns false.
  bool test_page(InodeId id, uint64_t page, FunctionRef<void(const DataRef&)> test);

  // The end of a survey drops the files that were not noted since its beginning.
  void begin_survey();
  void end_survey();

  // As FileSystem::damaged_files.
  std::vector<std::string> paths();
  // Stores as much of the list as fits one record, if it has changed and need not wait. Never
  // throws.
  void save();

 private:
  struct File {
    std::map<uint64_t, Lsn> pages;  // some of the lost ones, with the version that is lost
    bool records = false;
    Slot name;           // only if the inode record is lost
    bool stale = false;  // not noted since the survey began

    bool operator==(const File&) const = default;
  };
  using List = std::map<InodeId, File>;

  static Bytes encode(const List& files);
  static List decode(ByteView value);

  void note(InodeId id, FunctionRef<void(File&)> update);
  bool is_damaged(InodeId id, const File& file);
  List prune();

  InodeTable& table_;
  Store& store_;
  Mutex save_mutex_{LockRank::kDamageSave};
  Bytes saved_ FOSTERFS_GUARDED_BY(save_mutex_);
  Mutex mutex_{LockRank::kDamageList};
  List files_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::posix
