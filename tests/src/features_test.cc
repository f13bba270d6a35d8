#include "src/member/features.h"

#include <gtest/gtest.h>

#include <array>

#include "src/member/superblock.h"
#include "tests/support/errors.h"
#include "tests/support/sample_volume.h"

namespace fosterfs::testing {
namespace {

constexpr Features kCounts = Features::read_only_compatible(30);
constexpr Features kPacking = Features::incompatible(29);
constexpr std::array kInvented{NamedFeature{kCounts, "counts"}, NamedFeature{kPacking, "packing"}};

bool mentions(const Error& error, std::string_view text) {
  return error.code() == ENOTSUP && std::string_view(error.what()).find(text) != std::string::npos;
}

TEST(Features, KnownOnesHaveNamesAndOthersNumbers) {
  const Features features = kCounts | kPacking | Features::incompatible(31);
  EXPECT_EQ(feature_names(features, kInvented),
            (std::vector<std::string>{"counts", "packing", "incompatible-31"}));
  EXPECT_EQ(all_features(kInvented), kCounts | kPacking);
}

TEST(Features, AnUnknownIncompatibleOneRefusesReadersToo) {
  EXPECT_NO_THROW(require_writable(kPacking, "disk", kInvented));
  EXPECT_TRUE(
      mentions(error_of([] { require_readable(kPacking | kCounts); }), "(incompatible-29)"));
  EXPECT_TRUE(mentions(error_of([] { require_writable(kPacking, "disk"); }), "incompatible-29"));
}

TEST(Features, AnUnknownReadOnlyCompatibleOneRefusesOnlyWriters) {
  EXPECT_NO_THROW(require_readable(kCounts));
  const Error error = error_of([] { require_writable(kCounts, "disk"); });
  EXPECT_TRUE(mentions(error, "disk uses"));
  EXPECT_TRUE(mentions(error, "read-only-compatible-30"));
}

TEST(Features, UnknownOnesSurviveARewriteInTheWordThatFormatOneChecks) {
  constexpr size_t kWordOffset = 24;
  Superblock super = sample_volume();
  super.features = kCounts;
  const Bytes rewritten = encode_superblock(decode_superblock(encode_superblock(super)));
  EXPECT_EQ(decode_superblock(rewritten), super);
  EXPECT_EQ(rewritten[kWordOffset + 3], 0x40);
}

}  // namespace
}  // namespace fosterfs::testing
