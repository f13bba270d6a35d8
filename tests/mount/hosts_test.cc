// Members on hosts that are full, too small, frozen or hung.
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/resource.h>

#include "tests/mount/load.h"
#include "tests/mount/mount_test.h"
#include "tests/mount/power_rig.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

using Fault = FaultyDisk::Fault;

constexpr uint64_t kDataBytes = 128 * kMiB;
constexpr uint64_t kLogBytes = 16 * kMiB;
constexpr uint64_t kFileBytes = 4 * kMiB;
constexpr const char* kImpatient = "cache=8M,io_timeout=2s";

class Hosts : public MountTest {
 protected:
  void start(const std::string& data, const std::vector<std::string>& logs,
             const std::string& options = "cache=8M") {
    Command mkfs{program("mkfs.fosterfs"), "--archive", archive, data};
    for (const std::string& path : logs) mkfs.insert(mkfs.end(), {"--log", path});
    must_run(mkfs);
    mount(options, logs.front());
    write_noise(at("before"), 1, kFileBytes);
    sync();
  }

  void sync() { check(::fsync(open_file(mount_point(), O_RDONLY).get())); }

  // While a host still holds the daemon's I/O, so that its process may be unable to end.
  void expect_unmount_and_mount(const std::string& log) {
    fosterfs({"unmount", mount_point()});
    const Outcome mounted = mount_in_background(log, mount_point());
    ASSERT_EQ(mounted.status, 0) << mounted.err;
    verify_noise(at("before"), 1, kFileBytes);
    fosterfs({"unmount", mount_point()});
  }

  std::string archive = scratch("archive");
};

TEST_F(Hosts, ALogIsReplacedByASmallerImageUnderLoad) {
  start(add_best_disk(kDataBytes).path(), {add_disk<Disk>(3 * kLogBytes).path()});
  SyncLoad load(mount_point());
  load.start();
  load.await_steps(10);
  const Disk& smaller = add_disk<Disk>(8 * kMiB);
  fosterfs({"replace", "--wait", "--role", "log", mount_point(), smaller.path()});
  load.await_steps(10);
  EXPECT_EQ(load.stop(), "");
  EXPECT_EQ(stat_of(smaller.path()).st_size, 8 * kMiB);
  EXPECT_GE(stat_of(smaller.path()).st_blocks * 512, 8 * kMiB);
  write_noise(at("after"), 2, 3 * kFileBytes);
  sync();
  kill_daemon();
  mount("cache=8M", smaller.path());
  load.verify();
  verify_noise(at("after"), 2, 3 * kFileBytes);
  EXPECT_EQ(status().state(), "healthy");
}

TEST_F(Hosts, ALimitOnTheSizeOfFilesCostsNoMember) {
  start(add_disk<Disk>(kDataBytes).path(), {add_disk<Disk>(kLogBytes).path()});
  const auto pid = static_cast<pid_t>(status().number("/pid"));
  rlimit limit{kMiB, RLIM_INFINITY};
  check(::prlimit(pid, RLIMIT_FSIZE, &limit, nullptr));
  const auto write_and_sync = [&] {
    write_noise(at("after"), 2, kFileBytes);
    sync();
  };
  EXPECT_EQ(error_of(write_and_sync).code(), EDQUOT);
  limit.rlim_cur = RLIM_INFINITY;
  check(::prlimit(pid, RLIMIT_FSIZE, &limit, nullptr));
  wait_for_state("healthy");
  write_and_sync();
}

TEST_F(Hosts, AHalfWhoseHostHangsHoldsUpNeitherItsReplaceNorTheUnmount) {
  const Disk& log = add_disk<Disk>(kLogBytes);
  auto& half = add_disk<FaultyDisk>(kLogBytes);
  start(add_best_disk(kDataBytes).path(), {log.path(), half.path()}, kImpatient);
  half.set(Fault::kHangs);
  write_noise(at("after"), 2, kFileBytes);
  sync();
  fosterfs({"replace", "--wait", "--role", "log", mount_point(), scratch("new")});
  expect_unmount_and_mount(log.path());
  half.set(Fault::kNone);
}

TEST_F(Hosts, TheLossOfEitherHalfShowsOnAnIdleVolume) {
  Disk& first = add_best_disk(kLogBytes);
  Disk& second = add_disk<Disk>(kLogBytes);
  start(add_best_disk(kDataBytes).path(), {first.path(), second.path()});
  unmount();
  mount("cache=8M,noatime", first.path());
  second.destroy();
  wait_for_state("degraded");
  first.destroy();
  wait_for_state("failed");
}

class FullHostAsRoot : public Hosts {
 public:
  ~FullHostAsRoot() override { detach(host); }

 protected:
  FullHostAsRoot() {
    check(::mkdir(host.c_str(), 0755));
    check(::mount("small", host.c_str(), "tmpfs", 0, "size=24M"));
  }

  const std::string host = scratch("small");
};

TEST_F(FullHostAsRoot, ASparseLogIsAllocatedAtMkfsOrRefused) {
  const Disk large(host + "/large", 2 * kLogBytes);
  const Outcome refused = run({program("mkfs.fosterfs"), "--log", large.path(), "--archive",
                               scratch("other"), add_disk<Disk>(kDataBytes).path()});
  EXPECT_NE(refused.status, 0);
  EXPECT_NE(refused.err.find("make room"), std::string::npos) << refused.err;

  const Disk log(host + "/log", kLogBytes);
  start(add_best_disk(kDataBytes).path(), {log.path()});
  EXPECT_GE(stat_of(log.path()).st_blocks * 512, kLogBytes);
}

TEST_F(FullHostAsRoot, CostsNoHalfOfALogAndServiceResumes) {
  const Disk& log = add_disk<Disk>(kLogBytes);
  const Disk half(host + "/half", kLogBytes);
  start(add_best_disk(kDataBytes).path(), {log.path(), half.path()});
  unmount();
  // As on a host that copies on write, the blocks that are soon to come have no place yet.
  must_run({"fallocate", "--punch-hole", "--offset=8M", "--length=8M", half.path()});
  mount("cache=8M", log.path());
  EXPECT_EQ(error_of([&] { write_noise(host + "/filler", 3, kGiB); }).code(), ENOSPC);
  const auto write_durably = [&] {
    write_noise(at("after"), 2, kFileBytes);
    sync();
  };
  EXPECT_EQ(error_of(write_durably).code(), ENOSPC);
  verify_noise(at("before"), 1, kFileBytes);

  check(::unlink((host + "/filler").c_str()));
  wait_until("writes are taken again", [&] { return error_of(write_durably).code() == 0; });
  wait_for_state("healthy");
  kill_daemon();
  check(::unlink(log.path().c_str()));
  mount("cache=8M", half.path());
  verify_noise(at("after"), 2, kFileBytes);
}

// Keeps a file system frozen for as long as it lives.
class Freeze {
 public:
  explicit Freeze(const std::string& folder) : folder_(open_file(folder, O_RDONLY)) {
    check(::ioctl(folder_.get(), FIFREEZE, 0));
  }
  ~Freeze() { ::ioctl(folder_.get(), FITHAW, 0); }

 private:
  FileDescriptor folder_;
};

class FrozenHostAsRoot : public Hosts {
 protected:
  FrozenHostAsRoot() { host.mount(); }

  // Until the volume has given the frozen member up.
  void write_until(const std::string& state) {
    wait_until("the volume is " + state, [&] {
      error_of([&] {
        write_noise(at("after"), 2, kFileBytes);
        sync();
      });
      return status().state() == state;
    });
  }

  const std::string folder = scratch("host");
  Ext4 host{add_disk<LoopDisk>(2 * kDataBytes).path(), folder};
};

TEST_F(FrozenHostAsRoot, OfTheDataDeviceDoesNotHoldUpTheUnmount) {
  const Disk& log = add_disk<Disk>(kLogBytes);
  start(Disk(folder + "/data", kDataBytes).path(), {log.path()}, kImpatient);
  {
    const Freeze freeze(folder);
    write_until("degraded");
    expect_unmount_and_mount(log.path());
  }
  EXPECT_EQ(daemon().wait().status, 0);
}

TEST_F(FrozenHostAsRoot, IsRefusedAsThePlaceOfANewMember) {
  const Disk& log = add_disk<Disk>(kLogBytes);
  start(add_best_disk(kDataBytes).path(), {log.path()}, kImpatient);
  {
    const Freeze freeze(folder);
    const Outcome refused = run({program("fosterfs"), "replace", mount_point(), folder + "/new"});
    EXPECT_NE(refused.err.find("does not answer"), std::string::npos) << refused.err;
    expect_unmount_and_mount(log.path());
  }
  EXPECT_EQ(daemon().wait().status, 0);
}

TEST_F(FrozenHostAsRoot, OfHalfOfTheLogDoesNotHoldUpTheUnmount) {
  const Disk& log = add_disk<Disk>(kLogBytes);
  start(add_best_disk(kDataBytes).path(), {log.path(), Disk(folder + "/half", kLogBytes).path()},
        kImpatient);
  {
    const Freeze freeze(folder);
    write_until("degraded");
    expect_unmount_and_mount(log.path());
  }
  EXPECT_EQ(daemon().wait().status, 0);
}

TEST_F(FrozenHostAsRoot, OfTheOnlyLogDoesNotHoldUpTheUnmount) {
  start(add_best_disk(kDataBytes).path(), {Disk(folder + "/log", kLogBytes).path()}, kImpatient);
  {
    const Freeze freeze(folder);
    write_until("failed");
    fosterfs({"replace", "--wait", "--role", "log", mount_point(), scratch("new")});
    expect_unmount_and_mount(scratch("new"));
  }
  EXPECT_EQ(daemon().wait().status, 0);
}

TEST_F(FrozenHostAsRoot, OfTheArchiveDoesNotHoldUpTheUnmount) {
  const Disk& log = add_disk<Disk>(kLogBytes);
  archive = folder + "/archive";
  start(add_best_disk(kDataBytes).path(), {log.path()}, kImpatient);
  {
    const Freeze freeze(folder);
    write_until("degraded");
    fosterfs({"replace", "--wait", "--role", "archive", mount_point(), scratch("new")});
    expect_unmount_and_mount(log.path());
  }
  EXPECT_EQ(daemon().wait().status, 0);
}

}  // namespace
}  // namespace fosterfs::testing
