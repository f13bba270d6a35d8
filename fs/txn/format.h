// The records of transactions, as docs/format-files.md gives them. They lie after those of all
// files. Decoding throws kDamaged for whatever is out of range.
#pragma once

#include "fs/posix/records.h"

namespace fosterfs::txn {

// No two transactions that have records on a volume share one.
using TxnId = Id<struct TxnIdTag>;

// The first key of a transaction, which is that of its header. None gives the first of all.
Key header_key(TxnId id = {});
// Where a transaction keeps its change to `key`. The keys keep their order.
Key staged_key(TxnId id, KeyView key = {});
// The key that a staged record is about.
KeyView unstaged(KeyView key);

// Whether a key names an unlinked inode or a truncation.
bool is_orphan(const posix::ParsedKey& key);
// The inode whose lock covers a key. None for the volume's own records.
InodeId subject_of(KeyView key);

struct InodeRange {
  InodeId first;
  InodeId end;
};

// Erasing it is the commit record.
struct Header {
  bool installing = false;
  // The numbers of the files that it made, which lie under their final keys. Ascending.
  std::vector<InodeRange> made;

  static Header decode(ByteView value);
  Bytes encode() const;
  bool owns(InodeId inode) const;
};

// Some slots of an extent. It owns the pages that it points to.
struct Patch {
  uint32_t slots = 0;  // a bit for each
  posix::Extent extent;

  bool has(size_t slot) const { return (slots >> slot & 1U) != 0; }
  void set(size_t slot, const DataRef& ref);
  // Where the pointer of a slot lies in the encoded Staged.
  size_t offset_of(size_t slot) const;
  // Swaps its slots with those of `other`.
  void exchange(posix::Extent& other);
};

// A change to one key. An install swaps it with what the key holds, which makes it the undo
// record. A rollback swaps again, which is the compensation record.
struct Staged {
  enum class Form : uint8_t {
    kErase,
    kPut,    // the value
    kPatch,  // of an extent
    kMerge,  // an inode record, then the one that it was derived from
  };

  Form form = Form::kErase;
  bool installed = false;
  Bytes payload;

  static Staged of(std::optional<Bytes> value);
  static Staged of(const Patch& patch);
  static Staged of(ByteView inode, ByteView derived_from);
  static Staged decode(ByteView value);
  Bytes encode() const;

  // Empty unless its form is kPatch.
  Patch patch() const;
  // For kMerge: the inode, and the one that it was derived from.
  std::pair<posix::Inode, posix::Inode> inodes(InodeId id) const;
};

// An extent with no record is all holes.
posix::Extent extent_from(const std::optional<Bytes>& value);
std::optional<Bytes> value_of(const posix::Extent& extent);

// A RefFinder for a volume that may hold transactions.
std::vector<DataRef> data_refs(KeyView key, ByteView value);

// Visits the transactions that have records in order, each with its header unless it has committed
// or has no need of one. The visitor may change the store.
void for_each_transaction(Store& store,
                          FunctionRef<void(TxnId, const std::optional<Header>&)> visit);

// Visits a transaction's changes in order, with the keys that they are about.
void for_each_staged(Store& store, TxnId id, FunctionRef<bool(KeyView, const Staged&)> visit,
                     KeyView from = {}, KeyView to = {});

}  // namespace fosterfs::txn
