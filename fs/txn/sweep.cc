#include "fs/txn/sweep.h"

#include <list>

#include "fs/posix/extent_map.h"
#include "fs/txn/install.h"
#include "src/base/error.h"

namespace fosterfs::txn {
namespace {

// Returns whether the range held anything. A scrub reads a file's pages under its lock.
bool erase_some(Store& store, posix::InodeLocks& locks, KeyView from, KeyView to) {
  Batch batch(Urgency::kFreesSpace);
  std::vector<InodeId> files;
  store.scan(from, to, [&](KeyView key, ByteView value) {
    const posix::ParsedKey parsed(key);
    if (parsed.kind == posix::Kind::kInode) batch.count_inodes(-1);
    if (parsed.kind == posix::Kind::kExtent && (files.empty() || files.back() != parsed.inode)) {
      files.push_back(parsed.inode);
    }
    for (const DataRef& ref : data_refs(key, value)) {
      if (ref.page) batch.free_page(ref);
    }
    batch.erase(Key(key));
    return batch.keys().size() < posix::kMaxKeysToFree &&
           batch.freed().size() + posix::Extent::kPages <= Batch::kMaxFreedRanges;
  });
  if (batch.keys().empty()) return false;
  store.admit(Urgency::kFreesSpace);
  std::list<posix::InodeLock> held;
  for (const InodeId file : files) held.emplace_back(locks, file, posix::Access::kWrite);
  store.commit(std::move(batch));
  return true;
}

}  // namespace

// The header goes last, since without it the files that the transaction made would count.
bool sweep_some(Store& store, posix::InodeLocks& locks, TxnId id) {
  if (erase_some(store, locks, staged_key(id), header_key(id + 1))) return true;
  if (const std::optional<Bytes> value = store.get(header_key(id))) {
    const Header header = Header::decode(*value);
    for (const InodeRange& range : header.made) {
      if (erase_some(store, locks, posix::inode_key(range.first), posix::inode_key(range.end))) {
        return true;
      }
    }
  }
  return erase_some(store, locks, header_key(id), staged_key(id));
}

void settle_all(Store& store) {
  posix::InodeLocks locks;
  for_each_transaction(store, [&](TxnId id, const std::optional<Header>& header) {
    if (header && header->installing) roll_back(store, id, *header);
    while (sweep_some(store, locks, id)) {
    }
  });
}

}  // namespace fosterfs::txn
