// The calls after which changes are durable, or the members free.
#include <linux/aio_abi.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/syscall.h>

#include "src/base/aligned_buffer.h"
#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

// The kernel follows any other synchronous write with an fsync, but not this one.
void write_through_aio(const FileDescriptor& file, std::string_view bytes) {
  const AlignedBuffer buffer(bytes.size());
  copy_bytes(as_bytes(bytes), buffer.bytes());
  aio_context_t context = 0;
  check(::syscall(SYS_io_setup, 1, &context));
  iocb request{.aio_lio_opcode = IOCB_CMD_PWRITE,
               .aio_fildes = static_cast<uint32_t>(file.get()),
               .aio_buf = reinterpret_cast<uint64_t>(buffer.bytes().data()),
               .aio_nbytes = bytes.size()};
  iocb* requests = &request;
  io_event done{};
  check(::syscall(SYS_io_submit, context, 1, &requests));
  check(::syscall(SYS_io_getevents, context, 1, 1, &done, nullptr));
  check(::syscall(SYS_io_destroy, context));
  EXPECT_EQ(done.res, static_cast<int64_t>(bytes.size()));
}

class Barriers : public MountTest {
 protected:
  void SetUp() override { format(data_); }

  // Kills the daemon as soon as `write` has put these bytes into a file that has older ones.
  void expect_durable(const char* how, FunctionRef<void(std::string_view)> write) {
    write_file(file_, noise(++seed_, kPageSize));
    const std::string bytes = noise(++seed_, kPageSize);
    write(bytes);
    kill_daemon();
    mount();
    EXPECT_TRUE(exists(file_) && read_file(file_) == bytes) << how;
  }

  Disk& data_ = add_best_disk(64 * kMiB);
  const std::string file_ = at("file");
  uint64_t seed_ = 0;
};

using BarriersAsRoot = Barriers;

TEST_F(Barriers, EveryKindOfSynchronousWriteSurvivesAKill) {
  mount();
  for (const int flags : {O_SYNC, O_DSYNC, O_DSYNC | O_DIRECT}) {
    expect_durable("write",
                   [&](auto bytes) { write_at(open_file(file_, O_RDWR | flags), 0, bytes); });
  }
  expect_durable("io_submit", [&](auto bytes) {
    write_through_aio(open_file(file_, O_RDWR | O_DSYNC | O_DIRECT), bytes);
  });
  unmount();
  mount("sync");
  expect_durable("-o sync", [&](auto bytes) { write_at(open_file(file_, O_RDWR), 0, bytes); });
}

TEST_F(Barriers, WithoutFuseblkFsckAndMountWaitForTheFinishingDaemon) {
  for (uint64_t round = 0; round < 2; ++round) {
    must_run({program("mount.fosterfs"), "-o", "nofuseblk", log(), mount_point()});
    EXPECT_EQ(must_run({"findmnt", "-no", "FSTYPE", mount_point()}), "fuse.fosterfs\n");
    write_noise(file_, round, 8 * kMiB);
    detach(mount_point());
  }
  fsck();
  mount();
  verify_noise(file_, 1, 8 * kMiB);
}

TEST_F(BarriersAsRoot, SyncAndSyncfsMakeEverythingDurable) {
  mount();
  expect_durable("syncfs", [&](auto bytes) {
    write_file(file_, bytes);
    check(::syncfs(open_file(mount_point(), O_RDONLY).get()));
  });
  expect_durable("sync", [&](auto bytes) {
    write_file(file_, bytes);
    ::sync();
  });
}

TEST_F(BarriersAsRoot, UmountReturnsOnlyWhenTheMembersAreFree) {
  for (uint64_t round = 0; round < 3; ++round) {
    ASSERT_EQ(mount_in_background(log(), mount_point()).status, 0);
    write_noise(file_, round, 8 * kMiB);
    check(::umount(mount_point().c_str()));
    for (const std::string& device : {data_.path(), log()}) open_file(device, O_RDWR | O_EXCL);
    EXPECT_EQ(errno_of(::flock(open_file(scratch("archive"), O_RDONLY).get(), LOCK_EX | LOCK_NB)),
              0);
  }
  fsck();
  mount();
  verify_noise(file_, 2, 8 * kMiB);
}

}  // namespace
}  // namespace fosterfs::testing
