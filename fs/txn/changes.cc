#include "fs/txn/changes.h"

namespace fosterfs::txn {
namespace {

using posix::Extent;
using posix::Kind;

void include(Changes::File& file, uint64_t first, uint64_t end) {
  file.first = std::min(file.first, first);
  file.end = std::max(file.end, std::min(end, kMaxFileSize));
}

void note_inode(Changes& changes, InodeId id, const Staged& staged) {
  Changes::File& file = changes.files[id];
  const auto [mine, was] = staged.inodes(id);
  file.unlinked = mine.links == 0;
  if (mine.is_directory()) {
    include(file, 0, kMaxFileSize);
    changes.moves_directory |= mine.parent && mine.parent != was.parent;
  } else if (mine.size != was.size) {
    file.resized = true;
    include(file, std::min(mine.size, was.size), kMaxFileSize);
  }
}

void note(Changes& changes, InodeId id, const posix::ParsedKey& key, const Staged& staged) {
  Changes::File& file = changes.files[id];
  if (key.kind == Kind::kInode) {
    note_inode(changes, id, staged);
  } else if (key.kind == Kind::kName) {
    changes.names.push_back({id, std::string(key.suffix)});
  } else if (key.kind == Kind::kInline) {
    include(file, 0, kPageSize);
  } else if (key.kind == Kind::kExtent) {
    const uint64_t first = Extent::first_page(key);
    include(file, first * kPageSize, (first + Extent::kPages) * kPageSize);
  } else if (key.kind == Kind::kCut) {
    include(file, 0, kMaxFileSize);
  }
}

}  // namespace

Changes Changes::of(Store& store, TxnId id, const Header& header) {
  Changes changes;
  for_each_staged(store, id, [&](KeyView key, const Staged& staged) {
    const posix::ParsedKey parsed(key);
    const InodeId inode = subject_of(key);
    if (!header.owns(inode)) note(changes, inode, parsed, staged);
    changes.leaves_orphans |= is_orphan(parsed);
    // Its undo record holds the old value, which may be the larger.
    const bool is_piece = parsed.kind == Kind::kInline || parsed.kind == Kind::kXattr;
    changes.record_bytes += 2 * key.size() + (is_piece ? kMaxEntrySize : staged.payload.size());
    return true;
  });
  return changes;
}

}  // namespace fosterfs::txn
