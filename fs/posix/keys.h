// The keys of docs/format-files.md: an inode number, a kind, and a suffix. Numbers are big-endian,
// so that a file's records are adjacent and in order.
#pragma once

#include <initializer_list>

#include "fs/engine/store/store.h"

namespace fosterfs::posix {

enum class Kind : uint8_t {
  kInode = 1,
  kLink = 2,    // directory, cookie: a name of the inode besides the one in its record
  kXattr = 3,   // name, NUL, piece number in one byte
  kInline = 4,  // piece number
  kExtent = 5,  // group number
  kName = 6,    // name
  kCookie = 7,  // cookie

  // These belong to kNoInode.
  kLease = 16,
  kUnlinked = 17,    // inode
  kTruncation = 18,  // inode, LSN
  kScrub = 19,
  kDamage = 20,
  kSalvage = 21,

  // These belong to the numbers from kNumberLimit on, which stand for transactions.
  kTransaction = 32,
  kStaged = 33,  // another key
};

// Owns the records that concern the whole volume.
inline constexpr InodeId kNoInode{};

Key make_key(InodeId inode, Kind kind, std::initializer_list<uint64_t> numbers = {});

inline Key inode_key(InodeId inode) { return make_key(inode, Kind::kInode); }
inline Key link_key(InodeId inode, InodeId directory, uint64_t cookie) {
  return make_key(inode, Kind::kLink, {directory.value(), cookie});
}
inline Key inline_key(InodeId inode, uint64_t piece) {
  return make_key(inode, Kind::kInline, {piece});
}
inline Key extent_key(InodeId inode, uint64_t group) {
  return make_key(inode, Kind::kExtent, {group});
}
inline Key name_key(InodeId directory, std::string_view name) {
  return make_key(directory, Kind::kName).append(name);
}
inline Key cookie_key(InodeId directory, uint64_t cookie) {
  return make_key(directory, Kind::kCookie, {cookie});
}
inline Key xattr_prefix(InodeId inode, std::string_view name) {
  return make_key(inode, Kind::kXattr).append(name) + '\0';
}
inline Key xattr_key(InodeId inode, std::string_view name, size_t piece) {
  return xattr_prefix(inode, name) + static_cast<char>(piece);
}
inline Key lease_key() { return make_key(kNoInode, Kind::kLease); }
inline Key scrub_key() { return make_key(kNoInode, Kind::kScrub); }
inline Key damage_key() { return make_key(kNoInode, Kind::kDamage); }
inline Key salvage_key() { return make_key(kNoInode, Kind::kSalvage); }
inline Key unlinked_key(InodeId inode) {
  return make_key(kNoInode, Kind::kUnlinked, {inode.value()});
}
inline Key truncation_key(InodeId inode, Lsn lsn) {
  return make_key(kNoInode, Kind::kTruncation, {inode.value(), lsn.value()});
}

// The least key above all that start with `prefix`, which holds a kind.
Key key_after_prefix(Key prefix);
void scan_prefix(Store& store, const Key& prefix, Store::Visitor visit);

// Views the key that it was made from. A key of the wrong shape throws kDamaged.
struct ParsedKey {
  explicit ParsedKey(KeyView key);

  // The suffix must be exactly `count` numbers.
  uint64_t number(size_t index = 0, size_t count = 1) const;

  InodeId inode;
  Kind kind;
  std::string_view suffix;
};

}  // namespace fosterfs::posix
