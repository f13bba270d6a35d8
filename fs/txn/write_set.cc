#include "fs/txn/write_set.h"

namespace fosterfs::txn {
namespace {

using posix::Extent;
using posix::Kind;

void include(WriteSet::File& file, uint64_t first, uint64_t end) {
  file.first = std::min(file.first, first);
  file.end = std::max(file.end, std::min(end, kMaxFileSize));
}

void note_inode(WriteSet& writes, InodeId id, const Staged& staged) {
  WriteSet::File& file = writes.files[id];
  const auto [mine, was] = staged.inodes(id);
  file.unlinked = mine.links == 0;
  if (mine.is_directory()) {
    include(file, 0, kMaxFileSize);
    writes.moves_directory |= mine.parent && mine.parent != was.parent;
  } else if (mine.size != was.size) {
    file.resized = true;
    include(file, std::min(mine.size, was.size), kMaxFileSize);
  }
}

void note(WriteSet& writes, InodeId id, const posix::ParsedKey& key, const Staged& staged) {
  WriteSet::File& file = writes.files[id];
  if (key.kind == Kind::kInode) {
    note_inode(writes, id, staged);
  } else if (key.kind == Kind::kName) {
    writes.names.push_back({id, std::string(key.suffix)});
  } else if (key.kind == Kind::kInline) {
    include(file, 0, kPageSize);
  } else if (key.kind == Kind::kExtent) {
    const uint64_t first = Extent::first_page(key);
    include(file, first * kPageSize, (first + Extent::kPages) * kPageSize);
  } else if (key.kind == Kind::kTruncation) {
    include(file, 0, kMaxFileSize);
  }
}

}  // namespace

WriteSet WriteSet::of(Store& store, TxnId id, const Header& header) {
  WriteSet writes;
  for_each_staged(store, id, [&](KeyView key, const Staged& staged) {
    const posix::ParsedKey parsed(key);
    const InodeId inode = subject_of(key);
    if (!header.owns(inode)) note(writes, inode, parsed, staged);
    writes.leaves_orphans |= is_orphan(parsed);
    // Its undo record holds the old value, which may be the larger.
    const bool is_piece = parsed.kind == Kind::kInline || parsed.kind == Kind::kXattr;
    writes.record_bytes += 2 * key.size() + (is_piece ? kMaxEntrySize : staged.payload.size());
    return true;
  });
  return writes;
}

}  // namespace fosterfs::txn
