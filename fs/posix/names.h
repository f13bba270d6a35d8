#pragma once

#include "fs/posix/damage_list.h"
#include "fs/posix/reclaimer.h"

namespace fosterfs::posix {

// A name in a directory, which need not exist.
struct Place {
  InodeId directory;
  std::string_view name;
};

struct NewInode {
  uint32_t mode = 0;  // with the type
  Owner owner;
  uint64_t device = 0;
  uint32_t umask = 0;
  std::string_view target;  // of a symbolic link
};

// The requests of FileSystem that look up, make, move and remove names.
class Names {
 public:
  Names(InodeTable& table, Reclaimer& reclaimer, DamageList& damage)
      : table_(table), store_(table.store()), reclaimer_(reclaimer), damage_(damage) {}

  std::optional<Attributes> lookup(const Place& place);
  Attributes create(const Place& place, const NewInode& wanted);
  Attributes create_unnamed(InodeId directory, const NewInode& wanted);
  Attributes link(InodeId id, const Place& place);
  void unlink(const Place& place) { remove(place, false); }
  void rmdir(const Place& place) { remove(place, true); }
  // For the admission of a rename. It takes no lock.
  Urgency urgency_of_rename(const Place& to, const RenameOptions& options);
  void rename(const Place& from, const Place& to, const RenameOptions& options);

 private:
  std::optional<Entry> find(const Place& place);
  std::optional<Entry> find_to_change(const Place& place);
  Attributes attributes_of(InodeId directory, const Entry& entry);
  void commit_deletion(Edit& edit, Inode* victim);
  Inode& directory_for_new_name(Edit& edit, const Place& place);
  void remove(const Place& place, bool expect_directory);
  void lock_and_rename(const Place& from, const Place& to, const RenameOptions& options);
  void move(const Place& from, const Entry& source, const Place& to,
            const std::optional<Entry>& target, const std::optional<Owner>& whiteout);
  void exchange(const Place& from, const Entry& source, const Place& to, const Entry& target);
  void require_no_cycle(const Entry& moved, const Place& from, const Place& to);

  InodeTable& table_;
  Store& store_;
  Reclaimer& reclaimer_;
  DamageList& damage_;
};

}  // namespace fosterfs::posix
