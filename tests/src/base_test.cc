#include <gtest/gtest.h>

#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

TEST(Encoding, NumbersAreLittleEndianAndVarintsLeb128) {
  Bytes bytes;
  Encoder(bytes).u16(0x0102).u32(0x03040506).varint(300).text("a");
  EXPECT_EQ(bytes, (Bytes{2, 1, 6, 5, 4, 3, 0xac, 0x02, 1, 'a'}));
}

TEST(Encoding, WhatIsEncodedDecodesAndEveryTruncationIsDamage) {
  constexpr uint64_t kLargest = ~uint64_t{0};
  Bytes bytes;
  Encoder(bytes).u64(kLargest - 1).varint(kLargest).text("name");
  const auto decode = [](ByteView input) {
    Decoder decoder(input, "sample");
    const uint64_t fixed = decoder.u64();
    const uint64_t varying = decoder.varint();
    return std::tuple(fixed, varying, decoder.text());
  };
  EXPECT_EQ(decode(bytes), std::tuple(kLargest - 1, kLargest, "name"));
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_EQ(error_of([&] { decode(ByteView(bytes).first(size)); }).code(), kDamaged);
  }
}

TEST(Encoding, AnEndlessVarintIsDamage) {
  const Bytes bytes(20, 0x80);
  EXPECT_STREQ(error_of([&] { Decoder(bytes, "sample").varint(); }).what(), "malformed sample");
}

// Stored checksums depend on this staying XXH3.
TEST(Checksum, IsXxh3AndDependsOnItsSeed) {
  EXPECT_EQ(checksum({}), 0x2d06800538d394c2U);
  EXPECT_NE(checksum(as_bytes("page"), 1), checksum(as_bytes("page"), 2));
}

TEST(Errors, CarryTheErrnoValueAndItsWords) {
  const Error error = error_of([] {
    errno = ENOENT;
    fail_errno("cannot open {}", "{path}");
  });
  EXPECT_EQ(error.code(), ENOENT);
  EXPECT_STREQ(error.what(), "cannot open {path}: No such file or directory");
}

TEST(VolumeId, PrintsAsAUuid) {
  const VolumeId id{{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 255}};
  EXPECT_EQ(id.to_string(), "00010203-0405-0607-0809-0a0b0c0d0eff");
  EXPECT_NE(VolumeId::random(), VolumeId::random());
}

}  // namespace
}  // namespace fosterfs::testing
