// The values of docs/format-files.md. Decoding throws kDamaged for whatever is out of range.
#pragma once

#include <sys/stat.h>

#include <array>
#include <string>

#include "fs/posix/keys.h"
#include "fs/posix/types.h"

namespace fosterfs::posix {

// The size of a piece of inline content. A regular file has at most one piece.
inline constexpr size_t kInlineSize = 2048;
// File pages are numbered from zero, and all lie below this.
inline constexpr uint64_t kPageLimit = kMaxFileSize / kPageSize + 1;
// Inode numbers and cookies lie below this, so that they fit a signed 64-bit integer.
inline constexpr uint64_t kNumberLimit = 1ULL << 63;

inline constexpr uint64_t kDotCookie = 1;
inline constexpr uint64_t kDotDotCookie = 2;
inline constexpr uint64_t kFirstCookie = 3;

inline constexpr uint32_t kPermissionBits = 07777;
inline constexpr uint32_t kNanosecondsPerSecond = 1'000'000'000;

// Whether a directory may hold this name.
bool is_valid_name(std::string_view name);

struct Inode {
  static constexpr uint8_t kMaxTruncations = 8;

  InodeId id;
  uint64_t change_count = 0;
  Timestamp ctime;
  Timestamp mtime;
  uint64_t size = 0;         // of a directory, its entries
  uint64_t pages = 0;        // without those that a truncation hides
  uint16_t inline_size = 0;  // a file with inline content has no pages, and zeros after it
  uint64_t next_cookie = 0;  // of a directory
  uint32_t links = 0;
  Timestamp atime;
  uint32_t mode = 0;
  Owner owner;
  uint64_t device = 0;
  // Where one of its names is; each other name has a kLink key. None for the root.
  InodeId parent;
  uint64_t cookie = 0;
  uint8_t truncations = 0;
  uint16_t xattrs = 0;

  static Inode decode(InodeId id, ByteView value);
  Bytes encode() const;

  uint32_t type() const { return mode & S_IFMT; }
  bool is_directory() const { return type() == S_IFDIR; }
  bool is_regular() const { return type() == S_IFREG; }
  Attributes attributes() const;
};

std::optional<Inode> find_inode(Store& store, InodeId id);

// A name in a directory. It is stored twice: under the name, and under the cookie.
struct Entry {
  std::string name;
  uint64_t cookie = 0;
  InodeId inode;
  uint32_t type = 0;

  // `key` is of either kind.
  static Entry decode(const ParsedKey& key, ByteView value);
  Bytes encode_by_name() const;
  Bytes encode_by_cookie() const;
  bool operator==(const Entry&) const = default;
};

std::optional<Entry> find_entry(Store& store, InodeId directory, std::string_view name);
std::optional<Entry> find_entry(Store& store, InodeId directory, uint64_t cookie);

// The data pages of an aligned group of file pages. A hole has no page id.
struct Extent {
  static constexpr size_t kPages = 32;

  std::array<DataRef, kPages> refs{};

  // The file page of refs[0], for an extent's key.
  static uint64_t first_page(const ParsedKey& key);
  static Extent decode(ByteView value);
  // Without the trailing holes, so empty if it has nothing else.
  Bytes encode() const;
};

// A RefFinder: the data pages of any record.
std::vector<DataRef> data_refs(KeyView key, ByteView value);

// A part of the value of an extended attribute. All but the last are full, and an empty value has
// one. It views the record that it was decoded from.
struct XattrPiece {
  static constexpr size_t kSize = 1792;

  std::string_view name;
  size_t number = 0;
  ByteView bytes;

  static XattrPiece decode(const ParsedKey& key, ByteView value);
  // Throws kDamaged unless the pieces before it hold `size` bytes.
  void require_follows(size_t size) const;
};

// An orphan record for the part of a file that a truncate or a punch has removed. Pages in [first,
// end) that are older than `lsn` read as holes, and are yet to be freed.
struct Truncation {
  InodeId inode;
  Lsn lsn;
  uint64_t first = 0;
  uint64_t end = 0;

  static Truncation decode(const ParsedKey& key, ByteView value);
  Bytes encode() const;

  bool hides(uint64_t page, const DataRef& ref) const {
    return page >= first && page < end && ref.lsn < lsn;
  }
};

// Oldest first.
std::vector<Truncation> load_truncations(Store& store, const Inode& inode);

// No inode number at or above the lease has been used.
InodeId load_lease(Store& store);
Bytes encode_lease(InodeId lease);

}  // namespace fosterfs::posix
