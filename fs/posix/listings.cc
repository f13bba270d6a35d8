#include "fs/posix/listings.h"

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

DirectoryEntry to_public(const Entry& entry) {
  return {entry.name, entry.inode, entry.type, entry.cookie};
}

Attributes attributes_if_readable(InodeTable& table, const Entry& entry) {
  try {
    return table.load(entry).attributes();
  } catch (const Error&) {
    return {.mode = entry.type};  // A lookup of the name will tell what is wrong.
  }
}

}  // namespace

void Listings::list(InodeId id, uint64_t cookie, FileSystem::EntryVisitor visit) {
  visit_entries(id, cookie, [&](const Entry& entry) { return visit(to_public(entry)); });
}

void Listings::list_plus(InodeId id, uint64_t cookie, FileSystem::EntryPlusVisitor visit) {
  visit_entries(id, cookie, [&](const Entry& entry) {
    if (entry.cookie < kFirstCookie) {
      return visit(to_public(entry), {.inode = entry.inode, .mode = entry.type});
    }
    PendingLookup lookup(table_.lookups(), entry.inode);
    const Attributes attributes = attributes_if_readable(table_, entry);
    if (!visit(to_public(entry), attributes)) return false;
    if (attributes.inode) lookup.keep();
    return true;
  });
}

void Listings::visit_entries(InodeId id, uint64_t cookie, Visitor visit) {
  Inode directory;
  {
    const InodeLock lock(table_.locks(), id, Access::kRead);
    directory = table_.load(id);
    require_directory(directory);
    if (directory.links == 0) return;
    bool visited = false;
    try {
      scan(directory, cookie, [&](const Entry& entry) {
        visited = true;
        return visit(entry);
      });
    } catch (const Error&) {
      // What was delivered must reach the caller, who meets the error again on resuming.
      if (!visited) throw;
    }
    if (!visited) finish_listing(id);
  }
  table_.note_read(directory);
}

void Listings::scan(const Inode& directory, uint64_t cookie, Visitor visit) {
  const uint64_t end = end_of_listing(directory, cookie);
  const InodeId parent = directory.id == kRootInode ? kRootInode : directory.parent;
  if (cookie < kDotCookie && !visit({".", kDotCookie, directory.id, S_IFDIR})) return;
  if (cookie < kDotDotCookie && !visit({"..", kDotDotCookie, parent, S_IFDIR})) return;
  if (cookie >= end - 1) return;
  table_.store().scan(
      cookie_key(directory.id, std::max(cookie + 1, kFirstCookie)), cookie_key(directory.id, end),
      [&](KeyView key, ByteView value) { return visit(Entry::decode(ParsedKey(key), value)); });
}

uint64_t Listings::end_of_listing(const Inode& directory, uint64_t cookie) {
  const MutexLock guard(mutex_);
  Bound& bound = bounds_[directory.id.value() % bounds_.size()];
  if (cookie == 0) bound = {directory.id, directory.next_cookie};
  return bound.directory == directory.id ? bound.end : directory.next_cookie;
}

void Listings::finish_listing(InodeId directory) {
  const MutexLock guard(mutex_);
  Bound& bound = bounds_[directory.value() % bounds_.size()];
  if (bound.directory == directory) bound = {};
}

}  // namespace fosterfs::posix
