#include "src/base/checksum.h"
#include "tests/fuzz/specimen.h"
#include "tests/fuzz/target.h"

namespace fosterfs::fuzz {
namespace {

constexpr size_t kHeaderSize = 20;
constexpr size_t kMaxBodySize = (16 * kKiB) - kHeaderSize;

Bytes sealed(ByteView body) {
  body = body.first(std::min(body.size(), kMaxBodySize));
  Bytes bytes;
  Encoder(bytes).raw(as_bytes("fosterfs")).u64(checksum(body)).u32(body.size()).raw(body);
  return bytes;
}

Bytes body_of(const Superblock& super) {
  return to_bytes(ByteView(encode_superblock(super)).subspan(kHeaderSize));
}

std::vector<Bytes> whole_seeds() { return {encode_superblock(Specimen::closed().superblock)}; }

void decode_whole(ByteView input) {
  const Superblock super = decode_superblock(input);
  FOSTERFS_CHECK(decode_superblock(encode_superblock(super)) == super);
}

std::vector<Bytes> body_seeds() {
  Superblock super = Specimen::closed().superblock;
  super.label = "label";
  super.members.push_back({Role::kLog, MemberState::kFailed, 4, "mirror"});
  super.features = Features::read_only_compatible(7);
  super.former_data = Member{Role::kData, MemberState::kCurrent, 5, "former"};
  super.counting_since = 2;
  super.lineage = {{1, 77, Lsn(4096)}, {2, 88, Lsn(8192)}};
  return {body_of(super)};
}

void decode_body(ByteView input) { decode_whole(sealed(input)); }

std::vector<Bytes> volume_seeds() {
  Superblock super = Specimen::crashed().superblock;
  std::vector<Bytes> seeds;
  seeds.reserve(kUsages);
  for (uint8_t usage = 0; usage < kUsages; ++usage) {
    seeds.push_back(prefixed(usage, body_of(super)));
  }
  super.member(Role::kData).state = MemberState::kRestoring;
  super.restore_pages = super.data_pages;
  seeds.push_back(prefixed(static_cast<uint8_t>(Usage::kReadWrite), body_of(super)));
  return seeds;
}

// A usage, and the body of the log's superblock.
void use_volume(ByteView input) {
  Decoder in(input, "input");
  const auto usage = static_cast<Usage>(in.u8() % kUsages);
  const Specimen specimen = Specimen::crashed();
  for (const uint64_t offset : {0 * kKiB, 64 * kKiB}) specimen.log->poke(offset, sealed(in.rest()));
  use(specimen, usage);
}

}  // namespace

std::vector<Mode> superblock_modes() {
  return {{"bytes", whole_seeds, decode_whole},
          {"resealed", body_seeds, decode_body},
          {"volume", volume_seeds, use_volume, true}};
}

}  // namespace fosterfs::fuzz
