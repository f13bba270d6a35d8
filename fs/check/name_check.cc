#include "fs/check/name_check.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/posix/paths.h"

namespace fosterfs::check {

using posix::Entry;
using posix::Inode;

void NameCheck::begin(const Inode& inode) {
  inode_ = inode;
  counts_ = {};
  if (inode.parent) check_name(inode.parent, inode.cookie);
}

void NameCheck::link(const posix::ParsedKey& key) {
  const InodeId directory(key.number(0, 2));
  const uint64_t cookie = key.number(1, 2);
  if (!inode_.parent || (directory == inode_.parent && cookie == inode_.cookie)) {
    fail(kDamaged, "it has a link record too many");
  }
  check_name(directory, cookie);
}

void NameCheck::check_name(InodeId directory, uint64_t cookie) {
  const std::optional<Entry> entry = posix::find_entry(store_, directory, cookie);
  if (!entry || entry->inode != inode_.id) {
    fail(kDamaged, "its parent, inode {}, has no entry for it", directory);
  }
  ++counts_.names;
}

void NameCheck::entry(const posix::ParsedKey& key, ByteView value) {
  if (!inode_.is_directory() || inode_.links == 0) {
    fail(kDamaged, "it has entries, but is not a linked directory");
  }
  const Entry entry = Entry::decode(key, value);
  if (key.kind == posix::Kind::kCookie) {
    if (posix::find_entry(store_, inode_.id, entry.name) != entry) {
      fail(kDamaged, "\"{}\" is not in the index by name", entry.name);
    }
    return;
  }
  ++counts_.entries;
  if (entry.type == S_IFDIR) ++counts_.subdirectories;
  if (posix::find_entry(store_, inode_.id, entry.cookie) != entry) {
    fail(kDamaged, "\"{}\" is not in the index by cookie", entry.name);
  }
  if (entry.cookie >= inode_.next_cookie) {
    fail(kDamaged, "\"{}\" has a cookie that is yet to be issued", entry.name);
  }
  check_child(entry);
}

void NameCheck::check_child(const Entry& entry) {
  std::optional<Inode> child;
  try {
    child = posix::find_inode(store_, entry.inode);
  } catch (const LostKeys& error) {
    if (!findings_.triage(error)) throw;
    findings_.lost_inode(inode_.id, entry);
    return;
  }
  if (!child)
    fail(kDamaged, "\"{}\" names inode {}, which does not exist", entry.name, entry.inode);
  if (child->type() != entry.type) fail(kDamaged, "\"{}\" has the wrong file type", entry.name);
  const bool is_first = child->parent == inode_.id && child->cookie == entry.cookie;
  if (!is_first && !store_.get(posix::link_key(child->id, inode_.id, entry.cookie))) {
    fail(kDamaged, "\"{}\" names inode {}, which does not point back", entry.name, entry.inode);
  }
}

void NameCheck::end() {
  const auto complain = [this](std::string_view what, uint64_t stored, uint64_t found) {
    if (stored == found) return;
    findings_.problem(inode_.id, fmt::format("it counts {} {}, but has {}", stored, what, found));
  };
  const bool has_marker = inode_.links == 0 && store_.get(posix::unlinked_key(inode_.id));
  if (inode_.links == 0 && !has_marker) {
    findings_.problem(inode_.id, "it has no links and no orphan record, so it is never freed");
  }
  if (!inode_.is_directory() || inode_.links == 0) {
    complain("links", inode_.links, counts_.names);
    return;
  }
  complain("links", inode_.links, 2 + counts_.subdirectories);
  complain("entries", inode_.size, counts_.entries);
  if (counts_.names > 1) findings_.problem(inode_.id, "a directory has more than one name");
  check_reachable();
}

// Every other inode has its names in directories, so it is reachable if they all are.
void NameCheck::check_reachable() {
  posix::for_each_ancestor(store_, inode_.id,
                           [this](InodeId id) { return reachable_slot(id) != id; });
  reachable_slot(inode_.id) = inode_.id;
}

}  // namespace fosterfs::check
