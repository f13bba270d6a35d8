#include "fs/posix/edit.h"

namespace fosterfs::posix {

Inode* Edit::find(InodeId id) {
  for (Inode& candidate : inodes_) {
    if (candidate.id == id) return &candidate;
  }
  return nullptr;
}

Inode& Edit::inode(InodeId id) {
  Inode* known = find(id);
  return known != nullptr ? *known : inodes_.emplace_back(table_.load(id));
}

Inode& Edit::inode(const Entry& entry) {
  Inode* known = find(entry.inode);
  return known != nullptr ? *known : inodes_.emplace_back(table_.load(entry));
}

Inode& Edit::create(const Inode& directory, uint32_t mode, Owner owner) {
  Inode made{.id = table_.new_number(), .mtime = now_, .atime = now_, .mode = mode, .owner = owner};
  if (made.is_directory()) {
    made.links = 2;
    made.next_cookie = kFirstCookie;
  }
  if ((directory.mode & S_ISGID) != 0) {
    made.owner.gid = directory.owner.gid;
    if (made.is_directory()) made.mode |= S_ISGID;
  }
  batch_.count_inodes(1);
  return inodes_.emplace_back(made);
}

void Edit::omit(InodeId id) {
  inodes_.remove_if([id](const Inode& candidate) { return candidate.id == id; });
}

void Edit::commit() {
  for (Inode& changed : inodes_) {
    ++changed.change_count;
    changed.ctime = now_;
    batch_.put(inode_key(changed.id), changed.encode());
  }
  store().commit(std::move(batch_));
  for (const Inode& changed : inodes_) table_.note_committed(changed);
}

void clear_set_id_bits(Inode& inode) {
  if (inode.is_directory()) return;
  inode.mode &= ~uint32_t{S_ISUID};
  if ((inode.mode & S_IXGRP) != 0) inode.mode &= ~uint32_t{S_ISGID};
}

}  // namespace fosterfs::posix
