// A data device that lies, and the scrub that mends it.
#include <unistd.h>

#include <random>

#include "src/base/ids.h"
#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kDataBytes = 32 * kMiB;
constexpr uint64_t kLargeBytes = 12 * kMiB;
constexpr int kSmallFiles = 300;

class Healing : public MountTest {
 protected:
  static uint64_t size_of(int file) { return static_cast<uint64_t>(file) * 53; }
  std::string small(int file) const { return at(fmt::format("dir{}/{}", file % 3, file)); }

  void start_on(const Disk& data) {
    format(data);
    mount();
    for (const char* name : {"dir0", "dir1", "dir2"}) check(::mkdir(at(name).c_str(), 0755));
    fill(1);
    unmount();
  }

  void fill(uint64_t seed) {
    write_noise(at("large"), seed, kLargeBytes);
    for (int i = 0; i < kSmallFiles; ++i) write_noise(small(i), seed + i, size_of(i));
  }

  // The large file is left half unread, so that the scrub has work of its own.
  void expect_healing(uint64_t seed) {
    mount();
    for (int i = 0; i < kSmallFiles; ++i) verify_noise(small(i), seed + i, size_of(i));
    EXPECT_TRUE(read_at(open_file(at("large"), O_RDONLY), 0, kLargeBytes / 2) ==
                noise(seed, kLargeBytes / 2));
    EXPECT_GT(status().number("/pages_repaired"), 50U);

    fosterfs({"scrub", "--wait", mount_point()});
    const Status scrubbed = status();
    EXPECT_EQ(scrubbed.state(), "healthy");
    EXPECT_GT(scrubbed.number("/scrub/pages_repaired"), 50U);
    EXPECT_EQ(scrubbed.number("/pages_lost"), 0U);
    unmount();
    fsck();

    mount();
    verify_noise(at("large"), seed, kLargeBytes);
    EXPECT_EQ(status().number("/pages_repaired"), 0U);
  }

  Outcome scrub(const std::string& option) {
    return run({program("fosterfs"), "scrub", option, mount_point()});
  }
};

TEST_F(Healing, FiveHundredScribblesOverTheDataDevice) {
  const Disk& data = add_best_disk(kDataBytes);
  start_on(data);
  const FileDescriptor device = open_file(data.path(), O_WRONLY | O_SYNC);
  std::mt19937_64 random(1);
  // The second superblock is spared: without either, the device would be lost as a whole.
  write_at(device, 0, "a scribble");
  for (int i = 1; i < 500; ++i) {
    write_at(device, 128 * kKiB + random() % (16 * kMiB), noise(i, 1 + random() % 6000));
  }
  expect_healing(1);
}

TEST_F(Healing, ADeviceThatDropsEveryWriteFromMountToUnmount) {
  auto& data = add_disk<FaultyDisk>(kDataBytes);
  start_on(data);
  data.set(FaultyDisk::Fault::kDropsWrites);
  mount();
  fill(1000);
  verify_noise(at("large"), 1000, kLargeBytes);
  fill(2000);
  unmount();
  data.set(FaultyDisk::Fault::kNone);
  expect_healing(2000);
}

TEST_F(Healing, ADeviceThatIsReplacedByAnOlderCopyOfItself) {
  const Disk& data = add_best_disk(kDataBytes);
  start_on(data);
  const std::string older = read_at(open_file(data.path(), O_RDONLY), 0, kDataBytes);
  mount();
  fill(1000);
  unmount();
  write_at(open_file(data.path(), O_WRONLY | O_SYNC), 0, older);
  expect_healing(1000);
}

TEST_F(Healing, AScrubPausesAndResumesAcrossARemountAndIsCancelled) {
  start_on(add_best_disk(kDataBytes));
  mount();
  EXPECT_EQ(scrub("--pause").status, 1);
  EXPECT_EQ(scrub("--rate=1k").status, 0);
  remount();
  EXPECT_EQ(status().text("/scrub/state"), "running");
  Process waiting({program("fosterfs"), "scrub", "--wait", "--rate=2k", mount_point()});
  wait_until("the rate has changed", [this] { return status().number("/scrub/rate") == 2048; });
  EXPECT_EQ(scrub("--pause").status, 0);
  EXPECT_EQ(waiting.wait().status, 1);

  fosterfs({"scrub", "--resume", "--rate=0", "--wait", mount_point()});
  EXPECT_EQ(status().number("/scrub/number"), 1U);
  scrub("--rate=1k");
  EXPECT_EQ(scrub("--cancel").status, 0);
  EXPECT_EQ(status().text("/scrub/state"), "cancelled");
}

TEST_F(Healing, WhatNoMemberHoldsGivesEioIsNamedAndCanBeRemoved) {
  const Disk& data = add_best_disk(kDataBytes);
  start_on(data);
  mount();
  for (int lap = 0; lap < 9; ++lap) write_noise(at("lap"), lap, 4 * kMiB);
  fosterfs({"mark", mount_point(), "kept"});  // so that the archive is not mended meanwhile
  unmount();
  must_run({"find", scratch("archive"), "-name", "run-*", "-exec", "shred", "-xzn0", "{}", "+"});
  const FileDescriptor device = open_file(data.path(), O_RDWR | O_SYNC);
  const std::string image = read_at(device, 0, kDataBytes);
  // A data page of the large file, and the leaf that holds a small one.
  for (const std::string& part : {noise(1, 100, kMiB), noise(1 + 30, size_of(30))}) {
    for (size_t at = 0; (at = image.find(part, at + 1)) != std::string::npos;) {
      write_at(device, at, "rot");
    }
  }

  mount();
  const Outcome scrubbed = scrub("--wait");
  EXPECT_EQ(scrubbed.status, 3);
  EXPECT_NE(scrubbed.out.find("damaged file: /large\n"), std::string::npos) << scrubbed.out;
  EXPECT_NE(scrubbed.out.find("damaged file: /dir0/30\n"), std::string::npos) << scrubbed.out;

  FileDescriptor large = open_file(at("large"), O_RDWR);
  char byte = 0;
  EXPECT_EQ(errno_of(::pread(large.get(), &byte, 1, kMiB)), EIO);
  EXPECT_TRUE(read_at(large, 0, kMiB) == noise(1, kMiB));
  EXPECT_TRUE(read_at(large, kMiB + kPageSize, kMiB) == noise(1, kMiB, kMiB + kPageSize));
  write_at(large, kMiB, noise(1, kPageSize, kMiB));
  verify_noise(at("large"), 1, kLargeBytes);

  struct stat attributes{};
  EXPECT_EQ(errno_of(::stat(small(30).c_str(), &attributes)), EIO);
  EXPECT_EQ(errno_of(::open(small(30).c_str(), O_RDONLY | O_CLOEXEC)), EIO);
  must_run({"rm", "-f", small(30)});
  const std::string text = fosterfs({"status", mount_point()});
  EXPECT_EQ(text.find("/large"), std::string::npos) << text;
  EXPECT_EQ(text.find("/dir0/30\n"), std::string::npos) << text;

  large = {};
  unmount();
  const Outcome salvaged = run({program("fsck.fosterfs"), "-y", "--salvage", log()});
  EXPECT_EQ(salvaged.status, 1 + 4) << salvaged.out;  // The archive is still damaged.
  mount();
  must_run({"rm", "-r", at("dir0"), at("dir1"), at("dir2")});
}

}  // namespace
}  // namespace fosterfs::testing
