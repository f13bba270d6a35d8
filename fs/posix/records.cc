#include "fs/posix/records.h"

#include "src/base/encoding.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kInodeSize = 113;
constexpr unsigned kTypeShift = 12;
constexpr uint64_t kBlockSize = 512;

bool is_valid_type(uint32_t type) {
  return type == S_IFREG || type == S_IFDIR || type == S_IFLNK || type == S_IFCHR ||
         type == S_IFBLK || type == S_IFIFO || type == S_IFSOCK;
}

bool is_valid_number(InodeId inode) { return inode && inode.value() < kNumberLimit; }

void encode_time(Encoder& out, Timestamp time) {
  out.u64(static_cast<uint64_t>(time.seconds)).u32(time.nanoseconds);
}

Timestamp decode_time(Decoder& in) {
  const Timestamp time{static_cast<int64_t>(in.u64()), in.u32()};
  in.require(time.nanoseconds < kNanosecondsPerSecond);
  return time;
}

bool suits_its_type(const Inode& inode) {
  if (inode.is_regular()) {
    return inode.inline_size <= std::min<uint64_t>(kInlineSize, inode.size) &&
           (inode.inline_size == 0 || inode.pages == 0);
  }
  if (inode.pages != 0 || inode.truncations != 0) return false;
  if (inode.type() == S_IFLNK) {
    return inode.size > 0 && inode.size <= kMaxSymlinkSize && inode.inline_size == inode.size;
  }
  if (inode.inline_size != 0) return false;
  if (!inode.is_directory()) return inode.size == 0;
  return inode.next_cookie >= kFirstCookie && inode.next_cookie <= kNumberLimit;
}

std::optional<Entry> find_entry_at(Store& store, const Key& key) {
  const std::optional<Bytes> value = store.get(key);
  if (!value) return std::nullopt;
  return Entry::decode(ParsedKey(key), *value);
}

}  // namespace

bool is_valid_name(std::string_view name) {
  return !name.empty() && name.size() <= kMaxNameSize && name != "." && name != ".." &&
         name.find('/') == std::string_view::npos && name.find('\0') == std::string_view::npos;
}

// The log holds only the changed range of the record, so what a write changes comes first.
Bytes Inode::encode() const {
  Bytes value;
  value.reserve(kInodeSize);
  Encoder out(value);
  out.u64(change_count);
  encode_time(out, ctime);
  encode_time(out, mtime);
  out.u64(size).u64(pages).u16(inline_size).u64(next_cookie).u32(links);
  encode_time(out, atime);
  out.u32(mode).u32(owner.uid).u32(owner.gid).u64(device);
  out.u64(parent.value()).u64(cookie).u8(truncations).u16(xattrs);
  return value;
}

Inode Inode::decode(InodeId id, ByteView value) {
  Decoder in(value, "inode record");
  const Inode inode{.id = id,
                    .change_count = in.u64(),
                    .ctime = decode_time(in),
                    .mtime = decode_time(in),
                    .size = in.u64(),
                    .pages = in.u64(),
                    .inline_size = in.u16(),
                    .next_cookie = in.u64(),
                    .links = in.u32(),
                    .atime = decode_time(in),
                    .mode = in.u32(),
                    .owner = {in.u32(), in.u32()},
                    .device = in.u64(),
                    .parent = InodeId(in.u64()),
                    .cookie = in.u64(),
                    .truncations = in.u8(),
                    .xattrs = in.u16()};
  in.require(in.done() && is_valid_number(id));
  in.require(is_valid_type(inode.mode & ~kPermissionBits) && suits_its_type(inode));
  in.require(inode.size <= kMaxFileSize && inode.pages <= kPageLimit);
  in.require(inode.links <= kMaxLinks && inode.truncations <= kMaxTruncations);
  return inode;
}

Attributes Inode::attributes() const {
  return {.inode = id,
          .mode = mode,
          .links = links,
          .owner = owner,
          .device = device,
          .size = is_directory() ? size + 2 : size,
          .blocks = pages * (kPageSize / kBlockSize) + divide_up(inline_size, kBlockSize),
          .atime = atime,
          .mtime = mtime,
          .ctime = ctime,
          .change_count = change_count};
}

std::optional<Inode> find_inode(Store& store, InodeId id) {
  const std::optional<Bytes> value = store.get(inode_key(id));
  if (!value) return std::nullopt;
  return Inode::decode(id, *value);
}

Bytes Entry::encode_by_name() const {
  Bytes value;
  Encoder(value).u64(inode.value()).u8(type >> kTypeShift).u64(cookie);
  return value;
}

Bytes Entry::encode_by_cookie() const {
  Bytes value;
  Encoder(value).u64(inode.value()).u8(type >> kTypeShift).raw(as_bytes(name));
  return value;
}

Entry Entry::decode(const ParsedKey& key, ByteView value) {
  Decoder in(value, "directory entry");
  Entry entry{.inode = InodeId(in.u64()), .type = uint32_t{in.u8()} << kTypeShift};
  if (key.kind == Kind::kName) {
    entry.name = key.suffix;
    entry.cookie = in.u64();
    in.require(in.done());
  } else {
    entry.name = as_text(in.rest());
    entry.cookie = key.number();
  }
  in.require(is_valid_name(entry.name) && is_valid_type(entry.type));
  in.require(entry.cookie >= kFirstCookie && entry.cookie < kNumberLimit);
  in.require(is_valid_number(entry.inode) && entry.inode != key.inode && entry.inode != kRootInode);
  return entry;
}

std::optional<Entry> find_entry(Store& store, InodeId directory, std::string_view name) {
  return find_entry_at(store, name_key(directory, name));
}

std::optional<Entry> find_entry(Store& store, InodeId directory, uint64_t cookie) {
  return find_entry_at(store, cookie_key(directory, cookie));
}

uint64_t Extent::first_page(const ParsedKey& key) {
  const uint64_t group = key.number();
  if (group >= kPageLimit / kPages) fail(kDamaged, "extent beyond the largest file size");
  return group * kPages;
}

std::vector<DataRef> data_refs(KeyView key, ByteView value) {
  if (ParsedKey(key).kind != Kind::kExtent) return {};
  const Extent extent = Extent::decode(value);
  return {extent.refs.begin(), extent.refs.end()};
}

Bytes Extent::encode() const {
  size_t count = kPages;
  while (count > 0 && !refs[count - 1].page) --count;
  Bytes value(count * DataRef::kEncodedSize);
  for (size_t i = 0; i < count; ++i) {
    refs[i].encode(MutableBytes(value).subspan(i * DataRef::kEncodedSize));
  }
  return value;
}

Extent Extent::decode(ByteView value) {
  Decoder in(value, "extent");
  Extent extent;
  size_t count = 0;
  for (; count < kPages && !in.done(); ++count) {
    const DataRef ref = DataRef::decode(in.raw(DataRef::kEncodedSize));
    in.require(ref.page || ref == DataRef{});
    extent.refs[count] = ref;
  }
  in.require(in.done() && count > 0 && extent.refs[count - 1].page);
  return extent;
}

XattrPiece XattrPiece::decode(const ParsedKey& key, ByteView value) {
  const size_t name_size = key.suffix.find('\0');
  if (name_size == 0 || name_size > kMaxXattrNameSize || key.suffix.size() != name_size + 2) {
    fail(kDamaged, "malformed name of an extended attribute");
  }
  const size_t number = static_cast<uint8_t>(key.suffix.back());
  if (value.size() > kSize || number * kSize + value.size() > kMaxXattrSize) {
    fail(kDamaged, "an extended attribute is too long");
  }
  return {key.suffix.substr(0, name_size), number, value};
}

void XattrPiece::require_follows(size_t size) const {
  if (size != number * kSize) fail(kDamaged, "part of an extended attribute is missing");
}

Bytes Truncation::encode() const {
  Bytes value;
  Encoder(value).u64(first).u64(end);
  return value;
}

Truncation Truncation::decode(const ParsedKey& key, ByteView value) {
  Decoder in(value, "orphan record");
  const Truncation truncation{InodeId(key.number(0, 2)), Lsn(key.number(1, 2)), in.u64(), in.u64()};
  in.require(in.done() && truncation.first < truncation.end && truncation.end <= kPageLimit);
  return truncation;
}

std::vector<Truncation> load_truncations(Store& store, const Inode& inode) {
  std::vector<Truncation> truncations;
  if (inode.truncations == 0) return truncations;
  const Key prefix = make_key(kNoInode, Kind::kTruncation, {inode.id.value()});
  scan_prefix(store, prefix, [&](KeyView key, ByteView value) {
    truncations.push_back(Truncation::decode(ParsedKey(key), value));
    return truncations.size() <= inode.truncations;
  });
  if (truncations.size() != inode.truncations)
    fail(kDamaged, "inode {} miscounts its orphan records", inode.id);
  return truncations;
}

InodeId load_lease(Store& store) {
  const std::optional<Bytes> value = store.get(lease_key());
  if (!value) fail(kDamaged, "the volume has no inode number lease");
  Decoder in(*value, "inode number lease");
  const InodeId lease(in.u64());
  in.require(in.done() && lease > kRootInode && is_valid_number(lease));
  return lease;
}

Bytes encode_lease(InodeId lease) {
  Bytes value;
  Encoder(value).u64(lease.value());
  return value;
}

}  // namespace fosterfs::posix
