#include "fs/posix/entries.h"

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

// The link that a name makes: the ".." of a directory is a link to its parent.
Inode& link_target(Inode& directory, Inode& child) {
  return child.is_directory() ? directory : child;
}

// Moves another of the inode's names, if it has one, into its record.
void replace_first_name(Edit& edit, Inode& inode) {
  inode.parent = {};
  inode.cookie = 0;
  if (inode.is_directory() || inode.links == 0) return;
  scan_prefix(edit.store(), make_key(inode.id, Kind::kLink), [&](KeyView key, ByteView /*value*/) {
    const ParsedKey link(key);
    inode.parent = InodeId(link.number(0, 2));
    inode.cookie = link.number(1, 2);
    edit.batch().erase(Key(key));
    return false;
  });
}

// It looks, though the size tells, so that a transaction comes to depend on the listing.
bool has_entries(Store& store, const Inode& directory) {
  bool found = directory.size > 0;
  scan_prefix(store, make_key(directory.id, Kind::kCookie), [&](KeyView, ByteView) {
    found = true;
    return false;
  });
  return found;
}

}  // namespace

void add_entry(Edit& edit, Inode& directory, std::string_view name, Inode& child,
               std::optional<uint64_t> cookie) {
  Inode& target = link_target(directory, child);
  if (target.links == kMaxLinks) fail(EMLINK, "inode {} has too many links", target.id);
  if (directory.next_cookie == kNumberLimit) fail(ENOSPC, "directory {} is full", directory.id);
  ++target.links;
  ++directory.size;
  directory.mtime = edit.now();

  const Entry entry{std::string(name), cookie ? *cookie : directory.next_cookie++, child.id,
                    child.type()};
  edit.batch().put(name_key(directory.id, name), entry.encode_by_name());
  edit.batch().put(cookie_key(directory.id, entry.cookie), entry.encode_by_cookie());
  if (child.parent) {
    edit.batch().put(link_key(child.id, directory.id, entry.cookie), {});
  } else {
    child.parent = directory.id;
    child.cookie = entry.cookie;
  }
}

void erase_entry(Edit& edit, Inode& directory, const Entry& entry) {
  if (directory.size == 0 || (entry.type == S_IFDIR && directory.links <= 2)) {
    fail(kDamaged, "directory inode {} miscounts its entries", directory.id);
  }
  --directory.size;
  directory.mtime = edit.now();
  edit.batch().erase(name_key(directory.id, entry.name));
  edit.batch().erase(cookie_key(directory.id, entry.cookie));
}

void remove_entry(Edit& edit, Inode& directory, const Entry& entry, Inode& child) {
  erase_entry(edit, directory, entry);
  --link_target(directory, child).links;
  if (child.parent == directory.id && child.cookie == entry.cookie) {
    replace_first_name(edit, child);
  } else {
    edit.batch().erase(link_key(child.id, directory.id, entry.cookie));
  }
}

void delete_entry(Edit& edit, Inode& directory, const Entry& entry, Inode& child) {
  if (child.is_directory() && has_entries(edit.store(), child)) {
    fail(ENOTEMPTY, "directory inode {} is not empty", child.id);
  }
  remove_entry(edit, directory, entry, child);
  if (child.is_directory()) child.links = 0;
}

}  // namespace fosterfs::posix
