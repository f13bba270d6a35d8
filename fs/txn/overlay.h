#pragma once

#include "fs/txn/format.h"
#include "fs/txn/forwarding_store.h"

namespace fosterfs::txn {

// Reads a store as it would be with a transaction installed, or with it rolled back. Either stays
// true while that very work goes on, since a key is read after the record about it.
class Overlay final : public ForwardingStore {
 public:
  enum class Showing : uint8_t { kAll, kNone };

  Overlay(Store& below, TxnId id, Showing showing)
      : ForwardingStore(below), id_(id), applies_installed_(showing == Showing::kNone) {}

  std::optional<Bytes> get(KeyView key) override;
  // `to` must not lie beyond the records of files.
  void scan(KeyView from, KeyView to, Visitor visit) override;

  // The transaction's record about `key`, if it changes what this overlay shows.
  std::optional<Staged> find(KeyView key);
  // What `staged` makes of `current`, the value that `key` has below.
  std::optional<Bytes> apply(KeyView key, const Staged& staged, std::optional<Bytes> current);

 private:
  using Chunk = std::vector<std::pair<Key, Staged>>;

  Bytes merge_inode(InodeId id, const Staged& staged, ByteView current);
  // Returns false once the visitor has.
  bool scan_with(const Chunk& chunk, KeyView from, KeyView to, Visitor visit);

  const TxnId id_;
  const bool applies_installed_;
};

}  // namespace fosterfs::txn
