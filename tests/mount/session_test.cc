// Mounting, unmounting and the control channel.
#include <sys/ioctl.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

#include <csignal>

#include "fs/control/frame.h"
#include "fs/host/mount_table.h"
#include "tests/mount/load.h"
#include "tests/mount/mount_test.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

class Mounting : public MountTest {
 protected:
  void SetUp() override { format(data_); }

  // How often the daemon's request threads have been on a processor.
  uint64_t request_thread_runs() {
    const std::string tasks = fmt::format("/proc/{}/task/", daemon().pid());
    uint64_t total = 0;
    for (const std::string& task : names_in(tasks)) {
      const std::string text = read_file(tasks + task + "/status");
      if (text.find("fuse-request") == std::string::npos) continue;
      if (text.find("S (sleeping)") == std::string::npos) return 0;
      constexpr std::string_view kField = "\nvoluntary_ctxt_switches:";
      total += std::stoull(text.substr(text.find(kField) + kField.size()));
    }
    return total;
  }

  Disk& data_ = add_best_disk(64 * kMiB);
};

using MountingAsRoot = Mounting;
using Requests = MountTest;

TEST_F(Mounting, TheVolumeServesAsSoonAsMountReturns) {
  for (int round = 0; round < 3; ++round) {
    const Outcome outcome = mount_in_background(data_.path(), mount_point());
    ASSERT_EQ(outcome.status, 0) << outcome.err;
    EXPECT_EQ(names_in(mount_point()).size(), static_cast<size_t>(round));
    write_file(at(std::to_string(round)), "kept");
    unmount();
    EXPECT_FALSE(find_mount(mount_point()));
  }
  fsck();
}

TEST_F(Mounting, TheMountTableShowsAnyMemberNameAsItIs) {
  const std::string member = scratch("a, b\\c,ro\t#.img");
  const std::string place = scratch("mount point,\n\\040");
  check(::mkdir(place.c_str(), 0755));
  must_run({program("mkfs.fosterfs"), "--size", "16M", "--log-size", "8M", member});
  const Outcome outcome = mount_in_background(member, place);
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  const MountEntry entry = find_mount(place).value_or(MountEntry{});
  EXPECT_EQ(entry.source, member);
  EXPECT_EQ(entry.mount_point, place);
  write_file(place + "/writable", "");
  fosterfs({"unmount", place});
}

TEST_F(Mounting, ASecondMountIsRefusedAndHarmsNothing) {
  mount();
  write_file(at("file"), "kept");
  check(::mkdir(scratch("second").c_str(), 0755));
  for (const std::string& member : {data_.path(), log()}) {
    const Outcome outcome = mount_in_background(member, scratch("second"));
    EXPECT_EQ(outcome.status, 32);
    EXPECT_NE(outcome.err.find(member), std::string::npos) << outcome.err;
    EXPECT_FALSE(find_mount(scratch("second")));
  }
  EXPECT_EQ(status().state(), "healthy");
  remount();
  EXPECT_EQ(read_file(at("file")), "kept");
}

TEST_F(Mounting, ABadMountPointIsNamed) {
  write_file(scratch("plain file"), "");
  for (const std::string& place : {scratch("missing"), scratch("plain file")}) {
    const Outcome outcome = mount_in_background(log(), place);
    EXPECT_NE(outcome.status, 0);
    EXPECT_NE(outcome.err.find(place), std::string::npos) << outcome.err;
  }
}

TEST_F(Mounting, TheUsualOptionsReachTheKernel) {
  mount("defaults,nofail,x-systemd.automount,nosuid,nodev,noexec,noatime,lazytime");
  struct statvfs status{};
  check(::statvfs(mount_point().c_str(), &status));
  constexpr unsigned long kAsked = ST_NOSUID | ST_NODEV | ST_NOEXEC | ST_NOATIME;
  EXPECT_EQ(status.f_flag & (kAsked | ST_RDONLY), kAsked);
}

TEST_F(Mounting, AReadOnlyMountServesFilesAndStatusAndWritesNothing) {
  mount();
  write_noise(at("file"), 1, kMiB);
  unmount();
  const std::string log_before = read_file(log());
  mount("ro");
  verify_noise(at("file"), 1, kMiB);
  EXPECT_EQ(error_of([&] { write_file(at("new"), ""); }).code(), EROFS);
  EXPECT_EQ(status().state(), "healthy");
  unmount();
  EXPECT_TRUE(read_file(log()) == log_before);
}

TEST_F(Mounting, ASignalUnmountsCleanlyEvenWhileBusy) {
  mount();
  SyncLoad load(mount_point());
  for (const int number : {SIGTERM, SIGINT}) {
    load.start();
    load.await_steps(10);
    daemon().signal(number);
    EXPECT_EQ(daemon().wait().status, 0);
    EXPECT_NE(load.stop(), "");
    EXPECT_FALSE(find_mount(mount_point()));
    fsck();
    mount();
    load.verify();
  }
}

TEST_F(Mounting, ASignalLosesNoUnsyncedChange) {
  mount();
  write_file(at("unsynced"), "kept");
  daemon().signal(SIGHUP);
  EXPECT_EQ(daemon().wait().status, 0);
  mount();
  EXPECT_EQ(read_file(at("unsynced")), "kept");
}

TEST_F(Mounting, ADaemonThatWasDetachedLeavesALaterMountAlone) {
  mount();
  const FileDescriptor keeps_it_alive = open_file(mount_point(), O_RDONLY);
  detach(mount_point());
  must_run({program("mkfs.fosterfs"), "--size", "16M", "--log-size", "8M", scratch("other")});
  ASSERT_EQ(mount_in_background(scratch("other"), mount_point()).status, 0);
  daemon().signal(SIGTERM);
  EXPECT_EQ(daemon().wait().status, 0);
  EXPECT_EQ(find_mount(mount_point()).value_or(MountEntry{}).source, scratch("other"));
  unmount();
}

TEST_F(Mounting, UnmountRefusesABusyVolumeAndClearsADeadOne) {
  mount();
  {
    const FileDescriptor busy = open_file(at("file"), O_WRONLY | O_CREAT);
    EXPECT_EQ(run({program("fosterfs"), "unmount", mount_point()}).status, 1);
    write_at(busy, 0, "still served");
  }
  daemon().signal(SIGKILL);
  daemon().wait();
  EXPECT_EQ(error_of([&] { send_control(mount_point(), ""); }).code(), ENOTCONN);
  run({program("fosterfs"), "unmount", mount_point()});
  EXPECT_FALSE(find_mount(mount_point()));
}

TEST_F(Mounting, RequestThreadsSleepOnceTheVolumeIsIdle) {
  mount();
  write_noise(at("file"), 1, kMiB);
  wait_until("no request thread runs", [this] {
    const uint64_t before = request_thread_runs();
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    return before != 0 && request_thread_runs() == before;
  });
}

TEST_F(Requests, OthersAreServedWhileTheOnlyCallerSoFarWaitsForTheDisk) {
  auto& log_disk = add_disk<FaultyDisk>(32 * kMiB);
  format(add_best_disk(64 * kMiB).path(), log_disk.path(), scratch("archive"));
  mount("cache=8M,io_timeout=20");
  const FileDescriptor file = open_file(at("file"), O_WRONLY | O_CREAT);
  for (int round = 0; round < 5; ++round) {
    write_at(file, 0, "unsynced");
    log_disk.set(FaultyDisk::Fault::kHangs);
    struct statvfs space{};
    std::atomic<bool> syncing = false;
    std::jthread only_caller([&] {
      for (int i = 0; i < 1000; ++i) ::fstatvfs(file.get(), &space);
      syncing = true;
      EXPECT_EQ(errno_of(::fsync(file.get())), 0);
    });
    wait_until("it syncs", [&] { return syncing.load(); });
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    // If this waited for the other thread's answer, the log would time out.
    EXPECT_EQ(errno_of(::fstatvfs(file.get(), &space)), 0);
    log_disk.set(FaultyDisk::Fault::kNone);
  }
  EXPECT_EQ(status().state(), "healthy");
}

TEST_F(Mounting, AnyPathUnderTheMountReachesTheDaemon) {
  mount();
  check(::mkdir(at("directory").c_str(), 0755));
  check(::mkfifo(at("directory/fifo").c_str(), 0));
  check(::symlink(at("directory").c_str(), scratch("link").c_str()));
  for (const std::string& path : {at("directory"), at("directory/fifo"), scratch("link")}) {
    EXPECT_EQ(Status(fosterfs({"status", "--json", path})).number("/pid"),
              static_cast<uint64_t>(daemon().pid()));
  }
  EXPECT_EQ(error_of([&] { send_control(scratch(""), ""); }).code(), ENOTTY);
}

TEST_F(Mounting, MalformedControlRequestsAreRefused) {
  mount();
  const FileDescriptor top = open_file(mount_point(), O_RDONLY);
  ControlFrame frame{.size = kMaxControlMessage + 1};
  EXPECT_EQ(errno_of(::ioctl(top.get(), kControlIoctl, &frame)), EINVAL);
  EXPECT_EQ(errno_of(::ioctl(top.get(), kControlIoctl + 1, &frame)), ENOTTY);
  EXPECT_EQ(error_of([&] { send_control(mount_point(), noise(1, kMaxControlMessage + 1)); }).code(),
            EMSGSIZE);
  EXPECT_NE(send_control(mount_point(), noise(1, kMaxControlMessage)).find("malformed"),
            std::string::npos);
  EXPECT_EQ(status().state(), "healthy");
}

TEST_F(Mounting, SyncLeavesNothingUnarchived) {
  mount("noatime");
  // Too little to be archived at once anyway.
  write_noise(at("file"), 1, kMiB / 2);
  fosterfs({"sync", mount_point()});
  EXPECT_GE(status().number("/archive/bytes"), kMiB / 2);
  kill_daemon();
  mount();
  verify_noise(at("file"), 1, kMiB / 2);
}

TEST_F(MountingAsRoot, AnotherUserMayReadFilesButNotControlTheVolume) {
  mount();
  write_file(at("file"), "served");
  // The build directory may be closed to that user.
  must_run({"install", "-m", "755", program("fosterfs"), scratch("fosterfs")});
  const auto run_as_user = [](Command command) {
    command.insert(command.begin(), {"setpriv", "--reuid=4321", "--regid=4321", "--clear-groups"});
    return run(command);
  };
  EXPECT_EQ(run_as_user({"cat", at("file")}).out, "served");
  EXPECT_EQ(run_as_user({scratch("fosterfs"), "status", mount_point()}).status, 0);
  EXPECT_EQ(run_as_user({scratch("fosterfs"), "fail", mount_point()}).status, 1);
  EXPECT_EQ(run_as_user({scratch("fosterfs"), "unmount", mount_point()}).status, 1);
  EXPECT_EQ(status().state(), "healthy");

  fosterfs({"fail", mount_point()});
  EXPECT_EQ(run_as_user({scratch("fosterfs"), "replace", mount_point(), scratch("new")}).status, 1);
  EXPECT_FALSE(exists(scratch("new")));
  EXPECT_EQ(status().state(), "degraded");
}

TEST_F(MountingAsRoot, ReadAheadIsRaisedToTheRequestSize) {
  ASSERT_EQ(mount_in_background(log(), mount_point()).status, 0);
  const dev_t device = stat_of(mount_point()).st_dev;
  EXPECT_EQ(read_file(fmt::format("/sys/class/bdi/{}:{}-fuseblk/read_ahead_kb", major(device),
                                  minor(device))),
            "1024\n");
  unmount();
}

}  // namespace
}  // namespace fosterfs::testing
