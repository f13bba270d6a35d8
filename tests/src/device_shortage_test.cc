// A device outlives every lack of space, memory, descriptors and threads.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>

#include "src/io/file_device.h"
#include "src/io/thread_scheduler.h"
#include "tests/src/faulty_file.h"
#include "tests/src/io_helpers.h"

namespace fosterfs::testing {
namespace {

using ::testing::ExitedWithCode;
constexpr Durability kCached = Durability::kCached;
constexpr Durability kDurable = Durability::kDurable;

// For a child process, as it cannot be undone. Root is exempt from the limit on processes.
void forbid_threads() {
  constexpr uid_t kNobody = 65534;
  const rlimit none{0, 0};
  if ((geteuid() == 0 && setuid(kNobody) != 0) || setrlimit(RLIMIT_NPROC, &none) != 0) _exit(2);
}

// Likewise. A limit of none would also take the pipe that UBSan needs to check a virtual call.
void forbid_descriptors() {
  std::vector<sock_filter> rules{{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)}};
  for (const uint32_t call : {SYS_io_uring_setup, SYS_openat, SYS_eventfd2, SYS_dup}) {
    rules.push_back({BPF_JMP | BPF_JEQ | BPF_K, 0, 1, call});
    rules.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | EMFILE});
  }
  rules.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW});
  const sock_fprog filter{static_cast<uint16_t>(rules.size()), rules.data()};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0) {
    _exit(2);
  }
}

class SparseImage : public ::testing::Test {
 protected:
  static constexpr uint64_t kSize = 8 * kMiB;

  SparseImage() { create_image(path, kSize, false); }

  uint64_t allocated() const { return status_of(path).st_blocks * 512; }
  bool works(Device& device) const {
    device.write_at(0, pages.bytes(), kDurable);
    device.write_at(kMiB, pages.bytes(), kCached);
    device.flush();
    return holds(device, 0, pages.bytes()) && holds(device, kMiB, pages.bytes());
  }

  const TempDir directory;
  const std::string path = directory.path("image");
  const AlignedBuffer pages = random_pages(16, 1);
};

TEST_F(SparseImage, ServesWhileNoThreadIsToBeHad) {
  for (const bool io_uring : {true, false}) {
    const auto device = open_device(path, {.io_uring = io_uring});
    const auto in_child = [&] {
      forbid_threads();
      device->discard(0, kSize);
      _exit(works(*device) && device->room() != kUnlimitedRoom ? 0 : 1);
    };
    EXPECT_EXIT(in_child(), ExitedWithCode(0), "");
  }
}

TEST_F(SparseImage, ServesWhileNoDescriptorIsToBeHad) {
  const auto device = open_device(path, {});
  const auto in_child = [&] {
    forbid_descriptors();
    _exit(works(*device) ? 0 : 1);
  };
  EXPECT_EXIT(in_child(), ExitedWithCode(0), "");
}

TEST_F(SparseImage, DependsOnItsHostsRoomUntilItIsAllocated) {
  const auto device = open_device(path, {});
  struct statvfs host{};
  ASSERT_EQ(statvfs(path.c_str(), &host), 0);
  EXPECT_GT(device->room(), 0U);
  EXPECT_LE(device->room(), host.f_blocks * host.f_frsize);
  device->write_at(kMiB, pages.bytes(), kDurable);
  ASSERT_TRUE(device->allocate(kSize));
  EXPECT_GE(allocated(), kSize);
  EXPECT_TRUE(holds(*device, kMiB, pages.bytes()));
}

TEST_F(SparseImage, GivesBackWhatIsDiscardedAndNothingElse) {
  const auto device = open_device(path, {});
  ASSERT_TRUE(works(*device));
  const uint64_t before = allocated();
  device->discard(0, kMiB);
  EXPECT_LE(allocated(), before - pages.size());
  EXPECT_TRUE(holds(*device, 0, Bytes(pages.size())));
  EXPECT_TRUE(holds(*device, kMiB, pages.bytes()));
}

TEST(ThreadShortage, AJobThatGetsNoThreadIsRefusedWithTheCure) {
  const auto in_child = [] {
    forbid_threads();
    const auto start = [] { ThreadScheduler().start("clean", [] { return Duration::max(); }); };
    _exit(fails(EAGAIN, "raise the limit on processes", start) ? 0 : 1);
  };
  EXPECT_EXIT(in_child(), ExitedWithCode(0), "");
}

class ShortHost : public ::testing::TestWithParam<bool> {
 protected:
  const FaultyFile file;
  const std::shared_ptr<Device> device = open_device(file.path(), {.io_uring = GetParam()});
  const AlignedBuffer page = random_pages(1, 1);
};

INSTANTIATE_TEST_SUITE_P(WithAndWithoutIoUring, ShortHost, ::testing::Bool());

TEST_P(ShortHost, EachShortageIsReportedAsOneAndPasses) {
  for (const int code : {ENOSPC, EDQUOT, ENOMEM, EAGAIN}) {
    file->error = code;
    EXPECT_TRUE(error_of([&] { device->write_at(0, page.bytes(), kCached); }).is_shortage());
    EXPECT_TRUE(error_of([&] { device->flush(); }).is_shortage());
    file->error = 0;
    device->write_at(0, page.bytes(), kCached);
    device->flush();
    EXPECT_TRUE(holds(*device, 0, page.bytes()));
  }
}

TEST_P(ShortHost, AFlushHearsOfALossThatADurableWriteMetFirst) {
  device->write_at(0, page.bytes(), kCached);
  file->error = ENOSPC;
  EXPECT_TRUE(error_of([&] { device->write({}, kDurable); }).is_shortage());
  file->error = 0;
  EXPECT_TRUE(fails(ENOSPC, "earlier flush", [&] { device->flush(); }));
  device->flush();
}

}  // namespace
}  // namespace fosterfs::testing
