#pragma once

#include <list>

#include "fs/posix/inode_table.h"

namespace fosterfs::posix {

// The batch of one request, with the inodes that it changes. Make it once their locks are held.
class Edit {
 public:
  explicit Edit(InodeTable& table, Urgency urgency = Urgency::kOrdinary)
      : table_(table), batch_(urgency), now_(table.now()) {}

  Store& store() const { return table_.store(); }
  Batch& batch() { return batch_; }
  Timestamp now() const { return now_; }

  // The inode, to be changed in place. Each call for one inode returns the same object.
  Inode& inode(InodeId id);
  Inode& inode(const Entry& entry);
  // A new inode with no name, which inherits the group of a set-group-ID directory.
  Inode& create(const Inode& directory, uint32_t mode, Owner owner);
  // Leaves out an inode whose record the batch erases. References to it end.
  void omit(InodeId id);

  // Keeps bytes alive for Batch::write_page.
  ByteView keep(Bytes bytes) { return kept_.emplace_back(std::move(bytes)); }

  // Gives each inode a new ctime and change count.
  void commit();

 private:
  Inode* find(InodeId id);

  InodeTable& table_;
  Batch batch_;
  const Timestamp now_;
  std::list<Inode> inodes_;
  std::list<Bytes> kept_;
};

void clear_set_id_bits(Inode& inode);

}  // namespace fosterfs::posix
