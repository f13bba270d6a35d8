// What each released format version has written stays readable. See tests/formats.
#include "fs/host/signature.h"
#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

class Format : public MountTest, public ::testing::WithParamInterface<int> {
 protected:
  explicit Format(std::string_view variant = "") {
    const std::string sample = fmt::format("{}/{}{}.tar.xz", kFolder, GetParam(), variant);
    must_run({"tar", "-C", scratch(""), "--no-same-owner", "--no-overwrite-dir", "-xf", sample});
  }

  void expect_files(const std::string& member, const std::string& options,
                    const std::string& listing) {
    mount("noatime," + options, scratch(member));
    EXPECT_EQ(must_run({fmt::format("{}/describe", kFolder), mount_point()}),
              read_file(scratch(listing)));
    EXPECT_EQ(status().number("/pages_repaired"), 0);
    unmount();
  }

  static constexpr std::string_view kFolder = FOSTERFS_SOURCE "/tests/formats";
};

TEST_P(Format, AVolumeThatCrashedOpensWholeAndSoDoesItsMark) {
  expect_files("volume", "rw", "volume.txt");
  must_run({program("fsck.fosterfs"), "-n", scratch("volume")});
  expect_files("volume", "at=first", "mark.txt");
}

TEST_P(Format, TheLogAndTheArchiveAloneHoldEveryFile) {
  check(::unlink(scratch("volume").c_str()));
  expect_files("volume.log", "rw", "volume.txt");
}

TEST_P(Format, ABackupRestoresAndShowsItsMark) {
  expect_files("backup", "at=first", "mark.txt");
  fosterfs({"restore", "--log-size", "8M", scratch("backup"), scratch("restored")});
  expect_files("restored", "rw", "backup.txt");
}

class MirroredFormat : public Format {
 protected:
  MirroredFormat() : Format("-mirrored") {}
};

TEST_P(MirroredFormat, ACrashedVolumeOpensWholeAndGainsNoFeatureByBeingUsed) {
  expect_files("volume", "ro", "volume.txt");
  expect_files("mirror", "rw", "volume.txt");
  mount("noatime", scratch("volume"));
  EXPECT_EQ(status().state(), "healthy");
  write_noise(at("added"), 1, kMiB);
  fosterfs({"sync", mount_point()});
  kill_daemon();
  must_run({program("fsck.fosterfs"), "-y", scratch("volume")});
  // The release that made it would refuse any feature.
  for (const char* member : {"volume", "log", "mirror"}) {
    EXPECT_TRUE(peek_superblock(scratch(member), step_limit()).features.empty()) << member;
  }
}

INSTANTIATE_TEST_SUITE_P(Version, Format, ::testing::Values(1));
INSTANTIATE_TEST_SUITE_P(Version, MirroredFormat, ::testing::Values(1));

}  // namespace
}  // namespace fosterfs::testing
