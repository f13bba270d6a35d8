// The bytes of files, and the space that they take.
#include <sys/mman.h>
#include <sys/statvfs.h>

#include <array>

#include "tests/mount/mount_test.h"
#include "tests/mount/shared_mapping.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kVolumeBytes = 64 * kMiB;
// What the tree may keep, after a delete, of the space that it grew by.
constexpr uint64_t kSlack = kMiB;

class Contents : public MountTest {
 protected:
  void SetUp() override {
    format(add_best_disk(kVolumeBytes));
    mount();
  }

  void TearDown() override {
    if (HasFailure()) return;
    unmount();
    fsck();
  }

  // The kernel tells the daemon of a file's last close only afterwards.
  void await_free_bytes(uint64_t bytes) {
    wait_until("the space returns", [&] { return free_bytes(mount_point()) + kSlack >= bytes; });
  }
};

TEST_F(Contents, FilesOfEverySizeSurviveARemount) {
  const std::vector<uint64_t> sizes{0,    1,      500,  4095,     4096,
                                    4097, 70'000, kMiB, kMiB + 1, 20 * kMiB + 3};
  for (const uint64_t size : sizes) write_noise(at(std::to_string(size)), size, size);
  for (const uint64_t size : sizes) verify_noise(at(std::to_string(size)), size, size);
  remount();
  for (const uint64_t size : sizes) verify_noise(at(std::to_string(size)), size, size);
  EXPECT_EQ(names_in(mount_point()).size(), sizes.size());
}

TEST_F(Contents, UnalignedOverwritesChangeOnlyTheirOwnBytes) {
  std::string expected = noise(1, 5 * kMiB);
  write_file(at("file"), expected);
  for (const auto& [offset, size] : {std::pair<size_t, size_t>{0, 1},
                                     {4095, 2},
                                     {10'000, 9'000},
                                     {kMiB - 7, 3 * kMiB},
                                     {5 * kMiB - 10, 5'000}}) {
    const FileDescriptor file = open_file(at("file"), O_WRONLY);
    evict(file);
    write_at(file, offset, noise(offset, size));
    expected.replace(offset, size, noise(offset, size));
  }
  remount();
  EXPECT_TRUE(read_file(at("file")) == expected);
}

TEST_F(Contents, AppendsFromManyThreadsAllLand) {
  constexpr size_t kRecord = 100;
  constexpr size_t kEach = 200;
  {
    std::vector<std::jthread> threads;
    for (const char letter : {'a', 'b', 'c', 'd'}) {
      threads.emplace_back([letter, file = open_file(at("log"), O_WRONLY | O_CREAT | O_APPEND)] {
        const std::string record(kRecord, letter);
        for (size_t i = 0; i < kEach; ++i)
          EXPECT_EQ(::write(file.get(), record.data(), kRecord), ssize_t{kRecord});
      });
    }
  }
  remount();
  const std::string bytes = read_file(at("log"));
  ASSERT_EQ(bytes.size(), 4 * kEach * kRecord);
  for (size_t offset = 0; offset < bytes.size(); offset += kRecord) {
    ASSERT_EQ(bytes.substr(offset, kRecord), std::string(kRecord, bytes[offset]));
  }
}

TEST_F(Contents, DirectIoReadsAndWritesAtAnyOffset) {
  {
    const FileDescriptor file = open_file(at("file"), O_RDWR | O_CREAT | O_DIRECT);
    write_at(file, 0, noise(1, 3 * kMiB + 5));
    EXPECT_TRUE(read_at(file, 4001, 2 * kMiB) == noise(1, 2 * kMiB, 4001));
  }
  verify_noise(at("file"), 1, 3 * kMiB + 5);
}

TEST_F(Contents, BytesCutOffByTruncateComeBackAsZeros) {
  write_noise(at("file"), 1, 3 * kMiB);
  check(::truncate(at("file").c_str(), 5000));
  check(::truncate(at("file").c_str(), 2 * kMiB));
  remount();
  EXPECT_TRUE(read_file(at("file")) == noise(1, 5000) + std::string(2 * kMiB - 5000, '\0'));
}

TEST_F(Contents, OpeningWithTruncateEmptiesTheFileAndTouchesIt) {
  write_noise(at("file"), 1, 100'000);
  const std::array<timespec, 2> long_ago{{{1, 0}, {1, 0}}};
  check(::utimensat(AT_FDCWD, at("file").c_str(), long_ago.data(), 0));
  open_file(at("file"), O_WRONLY | O_TRUNC);
  remount();
  EXPECT_EQ(stat_of(at("file")).st_size, 0);
  EXPECT_GT(stat_of(at("file")).st_mtim.tv_sec, 1);
}

TEST_F(Contents, HolesReadAsZerosAndTakeNoSpace) {
  constexpr off_t kFar = off_t{1} << 40;
  write_at(open_file(at("sparse"), O_WRONLY | O_CREAT), kFar, noise(1, kPageSize));
  remount();
  const FileDescriptor file = open_file(at("sparse"), O_RDONLY);
  EXPECT_EQ(stat_of(file).st_size, kFar + off_t{kPageSize});
  EXPECT_EQ(stat_of(file).st_blocks, 8);
  EXPECT_TRUE(read_at(file, kFar - 9000, 20'000) == std::string(9000, '\0') + noise(1, kPageSize));
  EXPECT_EQ(::lseek(file.get(), 0, SEEK_DATA), kFar);
  EXPECT_EQ(::lseek(file.get(), 0, SEEK_HOLE), 0);
  EXPECT_EQ(errno_of(::lseek(file.get(), 2 * kFar, SEEK_DATA)), ENXIO);
}

TEST_F(Contents, AMappingAndPlainCallsSeeEachOthersChanges) {
  write_noise(at("file"), 1, 100'000);
  {
    const FileDescriptor file = open_file(at("file"), O_RDWR);
    evict(file);
    SharedMapping mapping(file, 100'000);
    EXPECT_TRUE(mapping.bytes() == noise(1, 100'000));
    mapping.store(4090, "through the mapping");
    write_at(file, 50'000, "through write");
    EXPECT_EQ(read_at(file, 4090, 19), "through the mapping");
    EXPECT_EQ(mapping.bytes().substr(50'000, 13), "through write");
  }
  remount();
  EXPECT_EQ(read_file(at("file")).substr(4090, 19), "through the mapping");
}

TEST_F(Contents, MsyncMakesAMappingDurable) {
  constexpr size_t kSize = 3 * kMiB + 10;
  {
    const FileDescriptor file = open_file(at("file"), O_RDWR | O_CREAT);
    check(::ftruncate(file.get(), kSize));
    SharedMapping mapping(file, kSize);
    mapping.store(0, noise(1, kSize - 5));
    mapping.sync();
    // Too little to fill a log block, which would be written unasked.
    mapping.store(kSize - 5, noise(1, 5, kSize - 5));
    mapping.sync();
    kill_daemon();
  }
  mount();
  verify_noise(at("file"), 1, kSize);
}

TEST_F(Contents, FsyncOfAFileOrADirectorySurvivesAKill) {
  write_noise(at("file"), 1, 300'000);
  check(::fdatasync(open_file(at("file"), O_RDONLY).get()));
  kill_daemon();
  mount();
  verify_noise(at("file"), 1, 300'000);

  check(::rename(at("file").c_str(), at("moved").c_str()));
  check(::fsync(open_file(mount_point(), O_RDONLY).get()));
  kill_daemon();
  mount();
  EXPECT_EQ(names_in(mount_point()), std::vector<std::string>{"moved"});
}

TEST_F(Contents, AnUnlinkedFileWorksUntilItIsClosed) {
  const uint64_t before = free_bytes(mount_point());
  {
    const FileDescriptor file = open_file(at("file"), O_RDWR | O_CREAT);
    check(::unlink(at("file").c_str()));
    write_at(file, 0, noise(1, 10 * kMiB));
    check(::fchmod(file.get(), 0600));
    evict(file);
    EXPECT_TRUE(read_all(file) == noise(1, 10 * kMiB));
    EXPECT_EQ(stat_of(file).st_nlink, 0U);
    EXPECT_EQ(stat_of(file).st_mode, S_IFREG | 0600U);
    EXPECT_TRUE(names_in(mount_point()).empty());
    EXPECT_LE(free_bytes(mount_point()), before - 10 * kMiB + kSlack);
  }
  await_free_bytes(before);
}

TEST_F(Contents, AFileThatIsUnlinkedAndOpenAtAKillGivesItsSpaceBack) {
  const uint64_t before = free_bytes(mount_point());
  {
    const FileDescriptor file = open_file(at("file"), O_RDWR | O_CREAT);
    write_at(file, 0, noise(1, 10 * kMiB));
    check(::unlink(at("file").c_str()));
    check(::fsync(file.get()));
    kill_daemon();
  }
  fsck();
  mount();
  await_free_bytes(before);
}

// One lookup too many, as for an entry that did not fit in a reply, would keep its file for ever.
TEST_F(Contents, FilesThatWereListedGiveTheirSpaceBack) {
  const auto used_inodes = [this] {
    struct statvfs status{};
    check(::statvfs(mount_point().c_str(), &status));
    return status.f_files - status.f_ffree;
  };
  const uint64_t before = used_inodes();
  for (int i = 0; i < 600; ++i) write_noise(at(std::to_string(i)), i, 5000);
  EXPECT_EQ(used_inodes(), before + 600);
  remount();
  for (const std::string& name : names_in(mount_point())) check(::unlink(at(name).c_str()));
  wait_until("every inode is freed", [&] { return used_inodes() == before; });
}

TEST_F(Contents, StatfsFollowsTheSpaceInUse) {
  struct statvfs status{};
  check(::statvfs(mount_point().c_str(), &status));
  EXPECT_EQ(status.f_namemax, 255U);
  EXPECT_LE(status.f_blocks * status.f_frsize, kVolumeBytes);
  const uint64_t before = free_bytes(mount_point());
  EXPECT_GT(before, kVolumeBytes * 8 / 10);
  write_noise(at("file"), 1, 8 * kMiB);
  EXPECT_NEAR(static_cast<double>(before - free_bytes(mount_point())), 8.0 * kMiB, 1.0 * kSlack);
}

TEST_F(Contents, AFullVolumeRefusesWritesAndStillDeletes) {
  const uint64_t before = free_bytes(mount_point());
  write_noise(at("kept"), 1, kMiB);
  write_noise(at("cut"), 2, 4 * kMiB);
  EXPECT_EQ(error_of([&] { write_noise(at("big"), 3, kVolumeBytes); }).code(), ENOSPC);
  const uint64_t written = stat_of(at("big")).st_size;
  EXPECT_GT(written, before - 8 * kMiB);
  int i = 0;
  const auto fill_the_rest = [&] {
    while (++i < 100'000) write_noise(at(fmt::format("small-{}", i)), i, 3 * kPageSize);
  };
  EXPECT_EQ(error_of(fill_the_rest).code(), ENOSPC);
  verify_noise(at("big"), 3, written);

  check(::truncate(at("cut").c_str(), 0));
  write_noise(at("refill"), 5, 3 * kMiB);
  EXPECT_EQ(error_of(fill_the_rest).code(), ENOSPC);
  check(::unlink(at("big").c_str()));
  // The small files have taken what the last write of the big one left over.
  write_noise(at("again"), 4, written - kSlack);
  verify_noise(at("again"), 4, written - kSlack);
  verify_noise(at("kept"), 1, kMiB);
}

TEST_F(Contents, FreedSpaceIsReusedAtOnce) {
  constexpr uint64_t kMoreThanHalf = kVolumeBytes * 6 / 10;
  for (uint64_t round = 0; round < 4; ++round) {
    write_noise(at("file"), round, kMoreThanHalf);
    verify_noise(at("file"), round, kMoreThanHalf);
    check(::unlink(at("file").c_str()));
  }
}

}  // namespace
}  // namespace fosterfs::testing
