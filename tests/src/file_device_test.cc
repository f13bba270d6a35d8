#include "src/io/file_device.h"

#include <linux/fiemap.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <linux/seccomp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <csignal>
#include <thread>

#include "tests/src/faulty_file.h"
#include "tests/src/io_helpers.h"

namespace fosterfs::testing {
namespace {

using ::testing::ExitedWithCode;

constexpr uint64_t kImageSize = 24 * kMiB;
constexpr Durability kCached = Durability::kCached;
constexpr Durability kDurable = Durability::kDurable;

class Image : public ::testing::Test {
 protected:
  Image() { create_image(path, kImageSize, false); }

  const TempDir directory;
  const std::string path = directory.path("image");
  const AlignedBuffer page = random_pages(1, 1);
};

// The parameter is whether to use io_uring, and whether to use direct I/O.
class EachMode : public Image, public ::testing::WithParamInterface<std::tuple<bool, bool>> {
 protected:
  DeviceOptions options{.io_uring = std::get<0>(GetParam()), .direct_io = std::get<1>(GetParam())};
};

std::string mode_name(const ::testing::TestParamInfo<EachMode::ParamType>& mode) {
  return std::string(std::get<0>(mode.param) ? "Uring" : "Plain") +
         (std::get<1>(mode.param) ? "Direct" : "Buffered");
}

class ImageIo : public EachMode {};
class ImageThreads : public EachMode {};
class FaultyIo : public EachMode {
 protected:
  const FaultyFile file;
};

const auto kModes = ::testing::Combine(::testing::Bool(), ::testing::Bool());
INSTANTIATE_TEST_SUITE_P(, ImageIo, kModes, mode_name);
INSTANTIATE_TEST_SUITE_P(, ImageThreads, kModes, mode_name);
INSTANTIATE_TEST_SUITE_P(, FaultyIo, kModes, mode_name);

TEST_P(ImageIo, ATransferLongerThanABatchArrivesWhole) {
  const AlignedBuffer data = random_pages(17 * kMiB / kPageSize + 1, 2);
  open_device(path, options)->write_at(kPageSize, data.bytes(), kDurable);
  const auto device = open_device(path, {});
  EXPECT_EQ(device->size(), kImageSize);
  EXPECT_TRUE(holds(*device, kPageSize, data.bytes()));
  EXPECT_TRUE(holds(*device, 0, Bytes(kPageSize)));
}

TEST_P(ImageIo, EachOfManyOperationsReachesItsOwnPlace) {
  constexpr size_t kCount = 1500;
  const AlignedBuffer data = random_pages(kCount, 3);
  const AlignedBuffer found(data.size());
  std::vector<WriteOp> writes{{}};
  std::vector<ReadOp> reads;
  // Scattered in memory. On the device, more in a row than one request takes, then with gaps.
  for (size_t i = 0; i < kCount; ++i) {
    const uint64_t offset = (i < 1100 ? i : 2 * i) * kPageSize;
    writes.push_back({offset, data.page(i * 7 % kCount)});
    reads.push_back({offset, found.page(i * 7 % kCount)});
  }
  const auto device = open_device(path, options);
  device->write(writes, kCached);
  device->read(reads);
  EXPECT_TRUE(same(found.bytes(), data.bytes()));
  EXPECT_TRUE(holds(*device, writes.back().offset, writes.back().from));
  EXPECT_EQ(device->stats().bytes_written, data.size());
  EXPECT_EQ(device->stats().bytes_read, data.size() + kPageSize);
}

TEST_P(ImageIo, StatsShowTheMode) {
  const auto device = open_device(path, options);
  device->flush();
  EXPECT_EQ(device->stats().io_uring, options.io_uring) << "this test needs io_uring";
  EXPECT_EQ(device->stats().io_uring_ops, options.io_uring ? 1U : 0U);
  EXPECT_EQ(device->stats().direct_io, options.direct_io) << "this test needs O_DIRECT";
  EXPECT_EQ(device->stats().flushes, 1U);
}

TEST_P(ImageIo, AWriteNeverExtendsATruncatedImage) {
  const auto device = open_device(path, options);
  ASSERT_EQ(truncate(path.c_str(), 0), 0);
  EXPECT_TRUE(fails(ENODEV, "truncated", [&] { device->write_at(0, page.bytes(), kDurable); }));
  EXPECT_EQ(status_of(path).st_size, 0);

  ASSERT_EQ(truncate(path.c_str(), kImageSize), 0);
  EXPECT_TRUE(fails(ENODEV, path, [&] { device->read_at(0, page.bytes()); })) << "gone for good";
  EXPECT_EQ(device->stats().errors, 2U);
}

TEST_P(ImageIo, EveryCallNoticesADeletedOrTruncatedImage) {
  const std::vector<std::function<void(Device&)>> calls{
      [&](Device& device) { device.read_at(0, page.bytes()); },
      [&](Device& device) { device.write_at(0, page.bytes(), kCached); },
      [](Device& device) { device.flush(); }, [](Device& device) { device.check_present(); }};
  for (const auto& call : calls) {
    for (const bool deleted : {false, true}) {
      unlink(path.c_str());
      create_image(path, kMiB, false);
      const auto device = open_device(path, options);
      call(*device);
      ASSERT_EQ(deleted ? unlink(path.c_str()) : truncate(path.c_str(), kPageSize), 0);
      EXPECT_TRUE(fails(ENODEV, deleted ? "deleted" : "truncated", [&] { call(*device); }));
    }
  }
}

TEST_P(ImageIo, AForkedChildKeepsTheDeviceAndItsLock) {
  auto device = open_device(path, options);
  device->write_at(0, page.bytes(), kDurable);
  const auto in_child = [&] {
    const bool locked = error_of([&] { open_device(path, {}); }).code() == EBUSY;
    const bool works = holds(*device, 0, page.bytes());
    device = nullptr;
    _exit(locked && works ? 0 : 1);
  };
  EXPECT_EXIT(in_child(), ExitedWithCode(0), "");
  EXPECT_TRUE(fails(EBUSY, path, [&] { open_device(path, {}); })) << "one side closed, not both";
  EXPECT_TRUE(holds(*device, 0, page.bytes()));
}

TEST_P(ImageThreads, MoreCallersThanChannelsAllGetTheirOwnBytes) {
  const auto device = open_device(path, options);
  std::vector<std::jthread> threads;
  threads.reserve(40);
  for (uint64_t id = 0; id < 40; ++id) {
    threads.emplace_back([&, id] {
      for (uint64_t round = 0; round < 8; ++round) {
        const AlignedBuffer data = random_pages(3, id * 100 + round);
        device->write_at(id * data.size(), data.bytes(), round % 4 == 0 ? kDurable : kCached);
        EXPECT_TRUE(holds(*device, id * data.size(), data.bytes()));
      }
    });
  }
}

TEST_P(FaultyIo, ShortTransfersAreContinued) {
  // FUSE turns a short write into an error if it is asynchronous.
  if (!options.io_uring) file->most_bytes = 3 * kPageSize;
  const AlignedBuffer data = random_pages(10, 4);
  const std::array<WriteOp, 2> swapped{
      {{0, data.bytes().last(8 * kPageSize)}, {8 * kPageSize, data.bytes().first(2 * kPageSize)}}};
  const auto device = open_device(file.path(), options);
  device->write(swapped, kDurable);
  file->most_bytes = 3 * kPageSize;
  for (const WriteOp& op : swapped) EXPECT_TRUE(holds(*device, op.offset, op.from));
}

TEST_P(FaultyIo, ADurableWriteCostsOneFlushAndACachedOneNone) {
  const auto device = open_device(file.path(), options);
  const std::array<WriteOp, 2> apart{{{0, page.bytes()}, {2 * kPageSize, page.bytes()}}};
  device->write(apart, kCached);
  EXPECT_EQ(file->flushes, 0);
  device->write(apart, kDurable);
  EXPECT_EQ(file->flushes, 1);
  device->write_at(0, page.bytes(), kDurable);
  EXPECT_EQ(file->flushes, 2);
}

TEST_P(FaultyIo, AReadOfNothingMeansThatTheDeviceIsGone) {
  const auto device = open_device(file.path(), options);
  file->most_bytes = 0;
  EXPECT_TRUE(fails(ENODEV, file.path(), [&] { device->read_at(0, page.bytes()); }));
}

TEST_P(FaultyIo, ABadSectorMayHealButAFailedFlushNeverDoes) {
  const auto device = open_device(file.path(), options);
  file->error = EIO;
  EXPECT_TRUE(fails(EIO, "offset 8192", [&] { device->read_at(8192, page.bytes()); }));
  EXPECT_TRUE(fails(EIO, "cannot write", [&] { device->write_at(0, page.bytes(), kCached); }));
  EXPECT_TRUE(fails(EIO, "cannot flush", [&] { device->flush(); }));
  file->error = 0;
  EXPECT_TRUE(holds(*device, 8192, Bytes(kPageSize)));
  EXPECT_TRUE(fails(EIO, "earlier flush", [&] { device->flush(); }));
}

TEST_P(FaultyIo, AHungReadTimesOutAndNeverReachesItsBuffer) {
  options.io_timeout = std::chrono::milliseconds(200);
  auto device = open_device(file.path(), options);
  file->hold = true;
  EXPECT_TRUE(fails(ETIMEDOUT, file.path(), [&] { device->read_at(0, page.bytes()); }));
  EXPECT_TRUE(fails(ETIMEDOUT, file.path(), [&] { device->check_present(); }));
  device = nullptr;

  file->hold = false;
  // The lock lasts as long as the hung read.
  open_device(file.path(), {.lock_wait = std::chrono::seconds(60)});
  EXPECT_TRUE(same(page.bytes(), random_pages(1, 1).bytes()));
}

TEST_P(FaultyIo, AHungWriteTimesOut) {
  options.io_timeout = std::chrono::milliseconds(200);
  const auto device = open_device(file.path(), options);
  file->hold = true;
  EXPECT_TRUE(fails(ETIMEDOUT, "0.2 s", [&] { device->write_at(0, page.bytes(), kDurable); }));
}

TEST_P(FaultyIo, AHungFlushTimesOutAndFailsAllLaterCalls) {
  options.io_timeout = std::chrono::milliseconds(200);
  const auto device = open_device(file.path(), options);
  file->hold = true;
  EXPECT_TRUE(fails(ETIMEDOUT, file.path(), [&] { device->flush(); }));
  file->hold = false;
  EXPECT_TRUE(fails(ETIMEDOUT, file.path(), [&] { device->read_at(0, page.bytes()); }));
}

TEST_F(Image, AContiguousDurableWriteIsOneOperation) {
  const auto device = open_device(path, {});
  device->write(std::array<WriteOp, 2>{{{0, page.bytes()}, {kPageSize, page.bytes()}}}, kDurable);
  EXPECT_EQ(device->stats().io_uring_ops, 1U);
}

void forbid_io_uring() {
  std::array<sock_filter, 4> filter{{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, SYS_io_uring_setup},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EPERM},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
  }};
  const sock_fprog program{filter.size(), filter.data()};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
}

TEST_F(Image, FallsBackWhereIoUringIsForbidden) {
  const auto in_child = [&] {
    forbid_io_uring();
    const auto device = open_device(path, {});
    device->write_at(0, page.bytes(), kDurable);
    _exit(!device->stats().io_uring && holds(*device, 0, page.bytes()) ? 0 : 1);
  };
  EXPECT_EXIT(in_child(), ExitedWithCode(0), "");
}

TEST_F(Image, RefusesIoPastTheEndAndWritesByAReader) {
  EXPECT_TRUE(fails(ENODEV, path,
                    [&] { open_device(path, {})->write_at(kImageSize, page.bytes(), kCached); }));
  EXPECT_TRUE(fails(EROFS, path, [&] {
    open_device(path, {.read_only = true})->write_at(0, page.bytes(), kCached);
  }));
  EXPECT_EQ(status_of(path).st_blocks, 0);
}

void expect_locking(const std::string& path) {
  auto writer = open_device(path, {});
  EXPECT_TRUE(fails(EBUSY, path + " is in use", [&] { open_device(path, {}); }));
  EXPECT_TRUE(fails(EBUSY, path, [&] { open_device(path, {.read_only = true}); }));
  EXPECT_EQ(open_device(path, {.read_only = true, .lock = false})->size(), kImageSize);
  writer = nullptr;
  const auto reader = open_device(path, {.read_only = true});
  EXPECT_EQ(open_device(path, {.read_only = true})->size(), kImageSize);
  EXPECT_TRUE(fails(EBUSY, path, [&] { open_device(path, {}); }));
}

TEST_F(Image, ReadersShareTheLockAndAWriterDoesNot) { expect_locking(path); }

TEST_F(Image, OpeningWaitsForAHolderThatIsFinishing) {
  const std::jthread holder([device = open_device(path, {})] { usleep(100'000); });
  EXPECT_EQ(open_device(path, {.lock_wait = Duration::max()})->size(), kImageSize);
}

TEST_F(Image, AnUnsuitablePathIsNamedWithTheCause) {
  const std::string other = directory.path("other");
  EXPECT_TRUE(fails(ENOENT, other + ": No such file", [&] { open_device(other, {}); }));
  EXPECT_TRUE(fails(EISDIR, "is a directory", [&] { open_device(directory.path(), {}); }));
  ASSERT_EQ(mkfifo(other.c_str(), 0600), 0);
  EXPECT_TRUE(fails(ENOTBLK, other, [&] { open_device(other, {.read_only = true}); }));

  ASSERT_EQ(chmod(path.c_str(), 0444) | chmod(directory.path().c_str(), 0755), 0);
  const auto unprivileged = [&] {
    constexpr uid_t kNobody = 65534;
    if (geteuid() == 0 && setuid(kNobody) != 0) _exit(2);
    _exit(fails(EACCES, path + " for writing", [&] { open_device(path, {}); }) ? 0 : 1);
  };
  EXPECT_EXIT(unprivileged(), ExitedWithCode(0), "");
}

TEST_F(Image, CreationIsPrivateAndNeverOverwrites) {
  EXPECT_EQ(status_of(path).st_mode & 0777, 0600U);
  EXPECT_TRUE(fails(EEXIST, path, [&] { create_image(path, kMiB, true); }));
  EXPECT_EQ(status_of(path).st_size, static_cast<off_t>(kImageSize));
}

// The bytes in extents that hold data, as opposed to being merely reserved.
uint64_t written_bytes(const std::string& path) {
  constexpr size_t kMostExtents = 2048;
  const FileDescriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  Bytes memory(sizeof(fiemap) + kMostExtents * sizeof(fiemap_extent));
  auto* map = reinterpret_cast<fiemap*>(memory.data());
  map->fm_length = FIEMAP_MAX_OFFSET;
  map->fm_extent_count = kMostExtents;
  // A file system that has no map of extents, such as tmpfs, has no reserved ones either.
  if (ioctl(file.get(), FS_IOC_FIEMAP, map) != 0) return status_of(path).st_blocks * 512;
  uint64_t bytes = 0;
  for (const fiemap_extent& extent : std::span(&map->fm_extents[0], map->fm_mapped_extents)) {
    if ((extent.fe_flags & (FIEMAP_EXTENT_UNWRITTEN | FIEMAP_EXTENT_DELALLOC)) == 0) {
      bytes += extent.fe_length;
    }
  }
  return bytes;
}

TEST_F(Image, APreallocatedImageIsWrittenInFull) {
  constexpr uint64_t kSize = 7 * kMiB + kPageSize;
  create_image(directory.path("log"), kSize, true);
  EXPECT_EQ(written_bytes(directory.path("log")), kSize);
  EXPECT_TRUE(holds(*open_device(directory.path("log"), {}), 0, Bytes(kSize)));
}

TEST_F(Image, AFailedCreationLeavesNothing) {
  const std::string big = directory.path("big");
  const auto limited = [&] {
    const rlimit limit{kMiB, kMiB};
    std::ignore = std::signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &limit);
    _exit(fails(EFBIG, big, [&] { create_image(big, 2 * kMiB, true); }) ? 0 : 1);
  };
  EXPECT_EXIT(limited(), ExitedWithCode(0), "");
  EXPECT_TRUE(fails(EFBIG, big, [&] { create_image(big, ~uint64_t{0}, false); }));
  EXPECT_NE(access(big.c_str(), F_OK), 0);
}

// A loop device over the image. It detaches itself when `loop` is closed.
class LoopAsRoot : public Image {
 protected:
  LoopAsRoot() {
    const FileDescriptor control(open("/dev/loop-control", O_RDWR | O_CLOEXEC));
    const FileDescriptor image(open(path.c_str(), O_RDWR | O_CLOEXEC));
    loop_config config{.fd = static_cast<uint32_t>(image.get())};
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR;
    do {
      node = fmt::format("/dev/loop{}", ioctl(control.get(), LOOP_CTL_GET_FREE));
      loop = FileDescriptor(open(node.c_str(), O_RDWR | O_CLOEXEC));
      if (loop && ioctl(loop.get(), LOOP_CONFIGURE, &config) == 0) return;
    } while (errno == EBUSY);
    fail_errno("this test needs root and a loop device");
  }

  std::string node;
  FileDescriptor loop;
};

TEST_F(LoopAsRoot, ReadersShareTheLockAndAWriterDoesNot) { expect_locking(node); }

TEST_F(LoopAsRoot, ADeviceThatIsHeldAsByAMountIsBusy) {
  const FileDescriptor holder(open(node.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
  EXPECT_TRUE(fails(EBUSY, node, [&] { open_device(node, {}); }));
  EXPECT_TRUE(fails(EBUSY, node, [&] { open_device(node, {.read_only = true}); }));
}

TEST_F(LoopAsRoot, EveryCallNoticesThatTheDeviceHasShrunk) {
  const std::vector<std::function<void(Device&)>> calls{
      [&](Device& device) { device.read_at(0, page.bytes()); },
      [&](Device& device) { device.write_at(0, page.bytes(), kDurable); },
      [](Device& device) { device.flush(); }, [](Device& device) { device.check_present(); }};
  const auto resize = [&](off_t size) {
    return truncate(path.c_str(), size) == 0 && ioctl(loop.get(), LOOP_SET_CAPACITY, 0) == 0;
  };
  for (const auto& call : calls) {
    ASSERT_TRUE(resize(kImageSize));
    const auto device = open_device(node, {});
    device->write_at(kMiB, page.bytes(), kDurable);
    EXPECT_TRUE(holds(*device, kMiB, page.bytes()));
    ASSERT_TRUE(resize(0));
    EXPECT_TRUE(fails(ENODEV, node, [&] { call(*device); }));
  }
}

}  // namespace
}  // namespace fosterfs::testing
