#pragma once

#include <map>

#include "fs/check/salvage.h"
#include "fs/posix/inode_table.h"

namespace fosterfs::check {

// Makes the records of files agree again after any of them have vanished. It frees no pages. Each
// step is found from the records alone, so running it again finishes a run that was cut short.
class RecordMender {
 public:
  RecordMender(Store& store, Owner owner, Clock& clock, SalvageNote note)
      : store_(store), owner_(owner), table_(store, clock, {}), note_(note) {}

  void run();

 private:
  // An inode that is incomplete, and so must leave its place.
  struct Displaced {
    uint64_t pages = 0;
    bool xattrs_lost = false;
    std::string name;  // one that it had
  };

  // The first pass: every record gets an inode record, or goes.
  void adopt(KeyView key, ByteView value);
  void make_directory(InodeId id);
  // The second: inodes go, or are displaced, if some of their own records are missing.
  void inspect(const posix::Inode& inode);
  void discard(InodeId id);
  // The third: entries get their twins and their way back, or go.
  void mend_entries(posix::Inode directory);
  bool mend_entry(InodeId directory, const posix::Entry& entry);
  // The fourth: inodes keep the names that exist, or get one in lost+found.
  void mend_names(posix::Inode inode);
  void shelter(posix::Inode inode);
  InodeId lost_and_found();

  void for_each_inode(FunctionRef<void(const posix::Inode&)> visit);
  void put(Key key, Bytes value);
  void erase(Key key);
  void erase_all(const Key& from, const Key& to);

  Store& store_;
  const Owner owner_;
  posix::InodeTable table_;
  SalvageNote note_;
  InodeId highest_ = kRootInode;  // of all that any record mentions
  std::map<InodeId, Displaced> displaced_;
  std::vector<InodeId> remade_;  // directories whose inode records were lost
};

}  // namespace fosterfs::check
