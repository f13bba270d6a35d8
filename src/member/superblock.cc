#include "src/member/superblock.h"

#include <array>
#include <optional>
#include <utility>

#include "src/base/aligned_buffer.h"
#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "src/io/device.h"

namespace fosterfs {
namespace {

constexpr std::string_view kMagic = "fosterfs";
constexpr size_t kSuperblockBytes = 16 * kKiB;
constexpr std::array<uint64_t, 2> kCopyOffsets = {0, 64 * kKiB};
constexpr size_t kMaxMembers = 6;
constexpr auto kMaxRetain =
    std::chrono::duration_cast<std::chrono::seconds>(std::chrono::nanoseconds::max());
// So that none wraps around.
constexpr uint64_t kCounterLimit = uint64_t{1} << 63;

template <typename Enum>
Enum decode_enum(Decoder& in, Enum last) {
  const uint8_t byte = in.u8();
  in.require(byte >= 1 && byte <= static_cast<uint8_t>(last));
  return static_cast<Enum>(byte);
}

Member decode_member(Decoder& in) {
  Member member;
  member.role = decode_enum(in, Role::kArchive);
  member.state = decode_enum(in, MemberState::kRestoring);
  member.generation = in.u64();
  member.path = in.text();
  in.require(member.path.size() <= kMaxMemberPath);
  return member;
}

void encode_member(const Member& member, Encoder& out) {
  if (member.path.size() > kMaxMemberPath) {
    fail(ENAMETOOLONG, "{}: a member's path may have at most {} bytes", member.path,
         kMaxMemberPath);
  }
  out.u8(static_cast<uint8_t>(member.role)).u8(static_cast<uint8_t>(member.state));
  out.u64(member.generation).text(member.path);
}

enum class Annotation : uint8_t {
  kFormerData = 1,
  kCountingSince = 2,
  kLineage = 3,
  kHistoryCut = 4
};

void encode_lineage(const Superblock& super, Encoder& out) {
  const size_t kept = std::min(super.lineage.size(), max_mount_stamps(super.role));
  for (const MountStamp& stamp : std::span(super.lineage).last(kept)) {
    out.u64(stamp.epoch).u64(stamp.nonce).u64(stamp.begin.value());
  }
}

std::vector<MountStamp> decode_lineage(Decoder& in, Role role) {
  std::vector<MountStamp> lineage;
  while (!in.done()) {
    const MountStamp stamp{in.u64(), in.u64(), Lsn(in.u64())};
    in.require(lineage.empty() || lineage.back().epoch < stamp.epoch);
    lineage.push_back(stamp);
  }
  in.require(lineage.size() <= max_mount_stamps(role));
  return lineage;
}

void encode_annotations(const Superblock& super, Encoder& out) {
  const auto add = [&](Annotation tag, const auto& fill) {
    Bytes value;
    Encoder fields(value);
    fill(fields);
    out.u8(static_cast<uint8_t>(tag)).blob(value);
  };
  if (super.former_data) {
    add(Annotation::kFormerData, [&](Encoder& fields) {
      encode_member(*super.former_data, fields);
      fields.u64(super.former_data_pages);
    });
  }
  if (super.history_cut_at != 0) {
    add(Annotation::kHistoryCut,
        [&](Encoder& fields) { fields.u64(super.history_cut_at).u64(super.history_cut_bytes); });
  }
  if (super.counting_since != 0) {
    add(Annotation::kCountingSince, [&](Encoder& fields) { fields.u64(super.counting_since); });
  }
  if (!super.lineage.empty()) {
    add(Annotation::kLineage, [&](Encoder& fields) { encode_lineage(super, fields); });
  }
}

void decode_annotations(Decoder& in, Superblock& super) {
  while (!in.done()) {
    const auto tag = static_cast<Annotation>(in.u8());
    Decoder fields(in.blob(), "superblock");
    if (tag == Annotation::kFormerData) {
      super.former_data = decode_member(fields);
      super.former_data_pages = fields.u64();
      in.require(super.former_data_pages <= kMaxDeviceBytes / kPageSize);
    } else if (tag == Annotation::kHistoryCut) {
      super.history_cut_at = fields.u64();
      super.history_cut_bytes = fields.u64();
      in.require(std::max(super.history_cut_at, super.history_cut_bytes) < kCounterLimit);
    } else if (tag == Annotation::kCountingSince) {
      super.counting_since = fields.u64();
    } else if (tag == Annotation::kLineage) {
      super.lineage = decode_lineage(fields, super.role);
    }
  }
}

std::vector<Member> decode_members(Decoder& in) {
  const size_t count = in.u8();
  in.require(count <= kMaxMembers);
  std::vector<Member> members(count);
  for (Member& member : members) member = decode_member(in);
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    in.require(std::ranges::find(members, role, &Member::role) != members.end());
  }
  return members;
}

Superblock decode_body(Decoder& in) {
  Superblock super;
  copy_bytes(in.raw(super.volume.bytes.size()), super.volume.bytes);
  super.role = decode_enum(in, Role::kArchive);
  super.generation = in.u64();
  super.sequence = in.u64();
  super.epoch = in.u64();
  super.last_generation = in.u64();
  super.log_salt = in.u64();
  super.data_pages = in.u64();
  super.log_bytes = in.u64();
  super.restore_pages = in.u64();
  super.retain = std::chrono::seconds(in.u64());
  super.archive_limit = in.u64();
  super.label = in.text();
  super.members = decode_members(in);
  super.rescued_through = Lsn(in.u64());
  decode_annotations(in, super);
  in.require(super.data_pages <= kMaxDeviceBytes / kPageSize && super.log_bytes <= kMaxDeviceBytes);
  in.require(std::max({super.sequence, super.epoch, super.last_generation}) < kCounterLimit);
  in.require(super.retain >= std::chrono::seconds(0));
  super.retain = std::min(super.retain, kMaxRetain);
  in.require(super.restore_pages <= super.data_pages && super.label.size() <= kMaxLabel);
  return super;
}

}  // namespace

const char* role_name(Role role) {
  switch (role) {
    case Role::kData:
      return "data";
    case Role::kLog:
      return "log";
    case Role::kArchive:
      break;
  }
  return "archive";
}

const Member& Superblock::member(Role wanted) const {
  const auto found = std::ranges::find(members, wanted, &Member::role);
  FOSTERFS_CHECK(found != members.end());
  return *found;
}

Member& Superblock::member(Role wanted) {
  return const_cast<Member&>(std::as_const(*this).member(wanted));
}

Bytes encode_superblock(const Superblock& superblock) {
  if (superblock.members.size() > kMaxMembers)
    fail(EMLINK, "a volume has at most {} members", kMaxMembers);
  Bytes body;
  Encoder out(body);
  out.u32(kFormatVersion).u64(superblock.features.word()).raw(superblock.volume.bytes);
  out.u8(static_cast<uint8_t>(superblock.role)).u64(superblock.generation);
  out.u64(superblock.sequence).u64(superblock.epoch).u64(superblock.last_generation);
  out.u64(superblock.log_salt).u64(superblock.data_pages).u64(superblock.log_bytes);
  out.u64(superblock.restore_pages).u64(superblock.retain.count()).u64(superblock.archive_limit);
  out.text(superblock.label).u8(superblock.members.size());
  for (const Member& member : superblock.members) encode_member(member, out);
  out.u64(superblock.rescued_through.value());
  encode_annotations(superblock, out);

  Bytes bytes;
  Encoder(bytes).raw(as_bytes(kMagic)).u64(checksum(body)).u32(body.size()).raw(body);
  FOSTERFS_CHECK(bytes.size() <= kSuperblockBytes);
  return bytes;
}

Superblock decode_superblock(ByteView bytes) {
  if (!as_text(bytes).starts_with(kMagic)) fail(EMEDIUMTYPE, "not a member of a fosterfs volume");
  Decoder frame(bytes.subspan(kMagic.size()), "superblock");
  const uint64_t expected = frame.u64();
  const ByteView body = frame.raw(frame.u32());
  if (checksum(body) != expected) fail(kDamaged, "the superblock fails its checksum");

  Decoder in(body, "superblock");
  const uint32_t version = in.u32();
  if (version > kFormatVersion) {
    fail(ENOTSUP, "it has format {}, and this is format {}; upgrade fosterfs", version,
         kFormatVersion);
  }
  const Features features(in.u64());
  require_readable(features);
  Superblock super = decode_body(in);
  super.features = features;
  return super;
}

SuperblockCopies read_superblock(Device& device) {
  if (device.size() < kSuperblockArea) {
    fail(EMEDIUMTYPE, "{}: not a member of a fosterfs volume: it holds only {} bytes",
         device.path(), device.size());
  }
  const AlignedBuffer buffer(kSuperblockBytes);
  std::vector<Superblock> copies;
  std::optional<Error> problem;
  for (const uint64_t offset : kCopyOffsets) {
    bool was_read = false;
    try {
      device.read_at(offset, buffer.bytes());
      was_read = true;
      copies.push_back(decode_superblock(buffer.bytes()));
    } catch (const Error& error) {
      if (error.is_shortage()) throw;  // this copy may be the newer one, or the only good one
      const Error named(error.code(), (was_read ? device.path() + ": " : "") + error.what());
      // An older copy must not let this version write to a volume that a newer one has changed.
      if (error.code() == ENOTSUP) throw Error(named);
      if (!problem || problem->code() == EMEDIUMTYPE) problem = named;
    }
  }
  if (problem && copies.empty()) throw Error(*problem);
  return {*std::ranges::max_element(copies, {}, &Superblock::sequence),
          copies.size() == kCopyOffsets.size() && copies.front() == copies.back(),
          copies.size() < kCopyOffsets.size()};
}

void write_superblock(Device& device, const Superblock& superblock) {
  const AlignedBuffer buffer(kSuperblockBytes);
  // The better copy is overwritten last, or a crash could leave none.
  auto offsets = kCopyOffsets;
  try {
    device.read_at(offsets.back(), buffer.bytes());
    if (decode_superblock(buffer.bytes()) != read_superblock(device).newest) {
      std::ranges::reverse(offsets);
    }
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    std::ranges::reverse(offsets);
  }
  zero_bytes(buffer.bytes());
  copy_bytes(encode_superblock(superblock), buffer.bytes());
  for (const uint64_t offset : offsets) {
    device.write_at(offset, buffer.bytes(), Durability::kDurable);
  }
}

}  // namespace fosterfs
