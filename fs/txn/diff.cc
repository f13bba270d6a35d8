#include "fs/txn/diff.h"

#include "fs/posix/paths.h"
#include "fs/txn/overlay.h"

namespace fosterfs::txn {
namespace {

using posix::Inode;
using posix::Kind;
using posix::ParsedKey;

// Whether more has changed than follows from a change of names.
bool is_modified(const Inode& mine, const Inode& was) {
  if (mine.links == 0) return false;
  if (mine.mode != was.mode || mine.owner != was.owner || mine.xattrs != was.xattrs) return true;
  if (mine.is_directory()) return false;
  const bool relinked =
      mine.links != was.links || mine.parent != was.parent || mine.cookie != was.cookie;
  return !relinked || mine.mtime != was.mtime || mine.size != was.size;
}

bool visit_staged(Store& before, Store& after, KeyView key, const Staged& staged,
                  DiffVisitor visit) {
  const ParsedKey parsed(key);
  if (parsed.kind == Kind::kName) {
    if (staged.form == Staged::Form::kErase) {
      return visit(Difference::kDeleted, posix::path_of(before, parsed.inode, parsed.suffix));
    }
    return visit(before.get(key) ? Difference::kModified : Difference::kAdded,
                 posix::path_of(after, parsed.inode, parsed.suffix));
  }
  if (parsed.kind == Kind::kInode) {
    const auto [mine, was] = staged.inodes(parsed.inode);
    if (!is_modified(mine, was)) return true;
  } else if (parsed.kind != Kind::kXattr) {
    return true;
  }
  const std::optional<Inode> inode = posix::find_inode(after, parsed.inode);
  if (!inode || inode->links == 0) return true;
  return visit(Difference::kModified, posix::path_of(after, parsed.inode));
}

}  // namespace

// The files that the transaction made come first, then its staged records, as their keys do.
Key diff(Store& store, TxnId id, const Header& header, const Key& from, DiffVisitor visit) {
  Overlay after(store, id, Overlay::Showing::kAll);
  Key resume;
  const auto scan = [&](const Key& first, const Key& end, Store::Visitor take) {
    if (!resume.empty() || from >= end) return;
    store.scan(std::max(first, from), end, [&](KeyView key, ByteView value) {
      if (!take(key, value)) resume = key;
      return resume.empty();
    });
  };
  for (const InodeRange& range : header.made) {
    scan(posix::inode_key(range.first), posix::inode_key(range.end), [&](KeyView key, ByteView) {
      const ParsedKey parsed(key);
      return parsed.kind != Kind::kName ||
             visit(Difference::kAdded, posix::path_of(after, parsed.inode, parsed.suffix));
    });
  }
  scan(staged_key(id), header_key(id + 1), [&](KeyView key, ByteView value) {
    return visit_staged(store, after, unstaged(key), Staged::decode(value), visit);
  });
  return resume;
}

}  // namespace fosterfs::txn
