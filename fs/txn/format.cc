#include "fs/txn/format.h"

#include <bit>

#include "src/base/encoding.h"

namespace fosterfs::txn {
namespace {

using posix::Extent;
using posix::Kind;
using posix::kNumberLimit;
using posix::ParsedKey;

constexpr size_t kPrefixSize = 9;
constexpr uint8_t kInstalled = 0x80;
static_assert(Extent::kPages == 32, "a patch has a bit for each slot");

Key key_of(TxnId id, Kind kind) { return make_key(InodeId(kNumberLimit + id.value()), kind); }

}  // namespace

Key header_key(TxnId id) { return key_of(id, Kind::kTransaction); }

Key staged_key(TxnId id, KeyView key) { return key_of(id, Kind::kStaged).append(key); }

KeyView unstaged(KeyView key) {
  if (key.size() < 2 * kPrefixSize) fail(kDamaged, "malformed key of a transaction");
  return key.substr(kPrefixSize);
}

bool is_orphan(const ParsedKey& key) {
  return key.inode == posix::kNoInode &&
         (key.kind == Kind::kUnlinked || key.kind == Kind::kTruncation);
}

InodeId subject_of(KeyView key) {
  if (key.size() < kPrefixSize) return {};
  const ParsedKey parsed(key);
  if (!is_orphan(parsed) || parsed.suffix.empty()) return parsed.inode;
  return InodeId(parsed.number(0, parsed.suffix.size() > sizeof(uint64_t) ? 2 : 1));
}

Bytes Header::encode() const {
  Bytes value;
  Encoder out(value);
  out.u8(installing ? 1 : 0);
  for (const InodeRange& range : made) out.u64(range.first.value()).u64(range.end.value());
  return value;
}

Header Header::decode(ByteView value) {
  Decoder in(value, "header of a transaction");
  Header header{.installing = in.u8() != 0};
  for (InodeId least = kRootInode + 1; !in.done();) {
    const InodeRange range{InodeId(in.u64()), InodeId(in.u64())};
    in.require(least <= range.first && range.first < range.end);
    in.require(range.end.value() < kNumberLimit);
    header.made.push_back(range);
    least = range.end;
  }
  return header;
}

bool Header::owns(InodeId inode) const {
  return std::ranges::any_of(
      made, [&](const InodeRange& range) { return range.first <= inode && inode < range.end; });
}

void Patch::set(size_t slot, const DataRef& ref) {
  slots |= 1U << slot;
  extent.refs[slot] = ref;
}

size_t Patch::offset_of(size_t slot) const {
  return 1 + sizeof slots + std::popcount(slots & ((1U << slot) - 1)) * DataRef::kEncodedSize;
}

void Patch::exchange(Extent& other) {
  for (size_t slot = 0; slot < Extent::kPages; ++slot) {
    if (has(slot)) std::swap(extent.refs[slot], other.refs[slot]);
  }
}

Staged Staged::of(std::optional<Bytes> value) {
  if (!value) return {};
  return {.form = Form::kPut, .payload = std::move(*value)};
}

Staged Staged::of(const Patch& patch) {
  Staged staged{.form = Form::kPatch};
  Encoder out(staged.payload);
  out.u32(patch.slots);
  for (size_t slot = 0; slot < Extent::kPages; ++slot) {
    if (!patch.has(slot)) continue;
    std::array<uint8_t, DataRef::kEncodedSize> ref{};
    patch.extent.refs[slot].encode(ref);
    out.raw(ref);
  }
  return staged;
}

Staged Staged::of(ByteView inode, ByteView derived_from) {
  Staged staged{.form = Form::kMerge};
  Encoder(staged.payload).raw(inode).raw(derived_from);
  return staged;
}

Bytes Staged::encode() const {
  Bytes value;
  Encoder(value).u8(static_cast<uint8_t>(form) | (installed ? kInstalled : 0)).raw(payload);
  return value;
}

Staged Staged::decode(ByteView value) {
  Decoder in(value, "change of a transaction");
  const uint8_t tag = in.u8();
  const auto form = static_cast<Form>(tag & ~kInstalled);
  in.require(form <= Form::kMerge && (form != Form::kErase || in.done()));
  return {form, (tag & kInstalled) != 0, to_bytes(in.rest())};
}

Patch Staged::patch() const {
  Patch patch;
  if (form != Form::kPatch) return patch;
  Decoder in(payload, "patch of an extent");
  patch.slots = in.u32();
  for (size_t slot = 0; slot < Extent::kPages; ++slot) {
    if (patch.has(slot)) patch.extent.refs[slot] = DataRef::decode(in.raw(DataRef::kEncodedSize));
  }
  in.require(in.done());
  return patch;
}

std::pair<posix::Inode, posix::Inode> Staged::inodes(InodeId id) const {
  const ByteView both(payload);
  const size_t half = both.size() / 2;
  return {posix::Inode::decode(id, both.first(half)), posix::Inode::decode(id, both.subspan(half))};
}

Extent extent_from(const std::optional<Bytes>& value) {
  return value ? Extent::decode(*value) : Extent{};
}

std::optional<Bytes> value_of(const Extent& extent) {
  Bytes value = extent.encode();
  if (value.empty()) return std::nullopt;
  return value;
}

std::vector<DataRef> data_refs(KeyView key, ByteView value) {
  if (ParsedKey(key).kind != Kind::kStaged) return posix::data_refs(key, value);
  const Patch patch = Staged::decode(value).patch();
  return {patch.extent.refs.begin(), patch.extent.refs.end()};
}

void for_each_transaction(Store& store,
                          FunctionRef<void(TxnId, const std::optional<Header>&)> visit) {
  for (TxnId last;;) {
    TxnId id;
    std::optional<Header> header;
    store.scan(header_key(last + 1), {}, [&](KeyView key, ByteView value) {
      id = TxnId(ParsedKey(key).inode.value() - kNumberLimit);
      if (id.value() >= kNumberLimit / 2) fail(kDamaged, "malformed key of a transaction");
      if (key == header_key(id)) header = Header::decode(value);
      return false;
    });
    if (!id) return;
    visit(id, header);
    last = id;
  }
}

void for_each_staged(Store& store, TxnId id, FunctionRef<bool(KeyView, const Staged&)> visit,
                     KeyView from, KeyView to) {
  const Key end = to.empty() ? posix::key_after_prefix(staged_key(id)) : staged_key(id, to);
  store.scan(staged_key(id, from), end, [&](KeyView key, ByteView value) {
    return visit(unstaged(key), Staged::decode(value));
  });
}

}  // namespace fosterfs::txn
