#include "src/member/superblock.h"

#include <gtest/gtest.h>

#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "tests/support/errors.h"
#include "tests/support/memory_device.h"
#include "tests/support/sample_volume.h"

namespace fosterfs::testing {
namespace {

constexpr size_t kBodyOffset = 20;
constexpr uint64_t kSecondCopy = 64 * kKiB;

Superblock version(uint64_t sequence) {
  Superblock super = sample_volume();
  super.sequence = sequence;
  // Over several sectors, so that a write can tear.
  super.members[0].path = std::string(kMaxMemberPath, static_cast<char>('a' + sequence));
  return super;
}

// With one byte of the body changed, and a checksum that holds.
Bytes resealed(size_t offset, uint8_t value) {
  Bytes bytes = encode_superblock(sample_volume());
  bytes[kBodyOffset + offset] = value;
  store_le(&bytes[8], checksum(ByteView(bytes).subspan(kBodyOffset)));
  return bytes;
}

std::vector<MountStamp> stamps(size_t count) {
  std::vector<MountStamp> lineage;
  for (uint64_t epoch = 1; epoch <= count; ++epoch) lineage.push_back({epoch, ~epoch, Lsn(epoch)});
  return lineage;
}

int decoding_error(ByteView bytes) {
  return error_of([&] { decode_superblock(bytes); }).code();
}

TEST(Superblock, HasTheDocumentedBytes) {
  Superblock super = sample_volume();
  super.epoch = 5;
  super.restore_pages = 6;
  super.archive_limit = 7;
  super.rescued_through = Lsn(9);
  super.label = "home";
  super.members[0].state = MemberState::kRestoring;
  Bytes body;
  Encoder out(body);
  out.u32(1).u64(0).raw(super.volume.bytes).u8(2).u64(2).u64(1).u64(5).u64(3).u64(4);
  out.u64(4096).u64(8 * kMiB).u64(6).u64(86400).u64(7).text("home").u8(3);
  out.u8(1).u8(3).u64(1).text("data").u8(2).u8(1).u64(2).text("log");
  out.u8(3).u8(1).u64(3).text("archive").u64(9);
  Bytes wanted;
  Encoder(wanted).raw(as_bytes("fosterfs")).u64(checksum(body)).u32(body.size()).raw(body);
  EXPECT_EQ(encode_superblock(super), wanted);
  EXPECT_EQ(decode_superblock(wanted), super);
}

TEST(Superblock, TheLargestFitsAndALongerPathIsRefused) {
  Superblock super = sample_volume();
  super.label.resize(kMaxLabel, 'l');
  super.members.resize(6);
  for (Member& member : super.members) member.path.resize(kMaxMemberPath, 'p');
  super.former_data = super.members[0];
  super.counting_since = 1;
  super.lineage = stamps(max_mount_stamps(super.role));
  EXPECT_EQ(decode_superblock(encode_superblock(super)), super);
  super.members[0].path += 'p';
  EXPECT_EQ(error_of([&] { encode_superblock(super); }).code(), ENAMETOOLONG);
}

TEST(Superblock, AnArchiveKeepsOnlyTheNewestStampsAndTheyMustBeInOrder) {
  Superblock super = sample_volume();
  super.role = Role::kArchive;
  super.lineage = stamps(20);
  EXPECT_EQ(decode_superblock(encode_superblock(super)).lineage,
            std::vector(super.lineage.begin() + 12, super.lineage.end()));
  super.lineage.push_back(super.lineage.back());
  EXPECT_EQ(decoding_error(encode_superblock(super)), kDamaged);
}

TEST(Superblock, EveryFlippedBitAndEveryTruncationIsNoticed) {
  Bytes bytes = encode_superblock(sample_volume());
  for (size_t at = 0; at < bytes.size(); ++at) {
    const int wanted = at < 8 ? EMEDIUMTYPE : kDamaged;
    EXPECT_EQ(decoding_error(ByteView(bytes).first(at)), wanted) << at;
    bytes[at] ^= 1;
    EXPECT_EQ(decoding_error(bytes), wanted) << at;
    bytes[at] ^= 1;
  }
}

TEST(Superblock, NonsenseUnderAValidChecksumIsRefused) {
  EXPECT_EQ(decoding_error(resealed(0, 2)), ENOTSUP) << "version";
  EXPECT_EQ(decoding_error(resealed(11, 0x80)), ENOTSUP) << "features";
  EXPECT_EQ(decoding_error(resealed(28, 4)), kDamaged) << "role";
  EXPECT_EQ(decoding_error(resealed(44, 0x80)), kDamaged) << "sequence about to wrap around";
  EXPECT_EQ(decoding_error(resealed(76, 0x40)), kDamaged) << "data pages";
  EXPECT_EQ(decoding_error(resealed(87, 1)), kDamaged) << "more to restore than there is";
  EXPECT_EQ(decoding_error(resealed(110, 2)), kDamaged) << "no archive";
  EXPECT_EQ(decoding_error(resealed(112, 0)), kDamaged) << "state";
}

TEST(SuperblockCopies, EitherIsEnoughAndTheNewerWins) {
  for (const uint64_t offset : {uint64_t{0}, kSecondCopy}) {
    MemoryDevice device("disk", kMiB);
    write_superblock(device, version(2));
    EXPECT_TRUE(read_superblock(device).intact);
    const auto expect_the_other = [&] {
      EXPECT_EQ(read_superblock(device).newest, version(2));
      EXPECT_FALSE(read_superblock(device).intact);
    };
    device.poke(offset, encode_superblock(version(1)));
    expect_the_other();
    device.flip_bit(offset + 100);
    expect_the_other();
    device.make_unreadable(offset, 1);
    expect_the_other();
  }
}

TEST(SuperblockCopies, ErrorsNameTheDeviceAndTheWorstCause) {
  MemoryDevice device("disk", kMiB);
  const auto error = [&] { return error_of([&] { read_superblock(device); }); };
  EXPECT_STREQ(error().what(), "disk: not a member of a fosterfs volume");
  device.poke(kSecondCopy, as_bytes("fosterfs"));
  EXPECT_STREQ(error().what(), "disk: the superblock fails its checksum");
  write_superblock(device, version(1));
  device.poke(kSecondCopy, resealed(0, 2));
  EXPECT_EQ(error().code(), ENOTSUP) << "an older copy must not hide a newer format";
  MemoryDevice tiny("tiny", kPageSize);
  EXPECT_EQ(error_of([&] { read_superblock(tiny); }).code(), EMEDIUMTYPE);
}

TEST(SuperblockCopies, AShortageIsNotTakenForABadCopy) {
  MemoryDevice device("disk", kMiB);
  write_superblock(device, version(2));
  device.flip_bit(100);
  device.set_hook([](const Io& io) {
    if (io.kind == IoKind::kRead && io.offset == kSecondCopy) fail(ENOMEM, "no memory");
  });
  EXPECT_EQ(error_of([&] { read_superblock(device); }).code(), ENOMEM);
  EXPECT_EQ(error_of([&] { write_superblock(device, version(3)); }).code(), ENOMEM);
}

TEST(SuperblockCopies, APowerCutNeverLosesTheNewestEvenIfOnlyOneCopyHeldIt) {
  for (uint64_t round = 0; round < 256; ++round) {
    MemoryDevice device("disk", kMiB);
    write_superblock(device, version(2));
    const uint64_t worse = round % 2 == 0 ? 0 : kSecondCopy;
    device.poke(worse, round / 2 % 2 == 0 ? encode_superblock(version(1)) : Bytes(kPageSize));
    PowerSupply power({&device});
    power.cut_after(round / 4 % 2);
    ASSERT_EQ(error_of([&] { write_superblock(device, version(3)); }).code(), EIO);
    power.restore(round / 8);
    const Superblock found = read_superblock(device).newest;
    ASSERT_TRUE(found == version(2) || found == version(3)) << round;
  }
}

}  // namespace
}  // namespace fosterfs::testing
