// Losing the log or the archive, spares, and changes of size.
#include <filesystem>

#include "tests/mount/load.h"
#include "tests/mount/mount_test.h"
#include "tests/mount/power_rig.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kDataBytes = 256 * kMiB;
constexpr uint64_t kLogBytes = 16 * kMiB;
constexpr uint64_t kFileBytes = 24 * kMiB;  // more than the log and the cache

class Members : public MountTest {
 protected:
  void start(const std::vector<std::string>& logs, const std::string& options = "cache=8M") {
    Command mkfs{program("mkfs.fosterfs"), "--archive", archive, data.path()};
    for (const std::string& path : logs) mkfs.insert(mkfs.end(), {"--log", path});
    must_run(mkfs);
    mount(options, data.path());
    write_noise(at("before"), 1, kFileBytes);
  }

  // With the volume named by `member`, which must lead to all the others.
  void expect_whole(const std::string& member) {
    wait_for_state("healthy");
    unmount();
    must_run({program("fsck.fosterfs"), "-n", member});
    mount("cache=8M", member);
    verify_noise(at("before"), 1, kFileBytes);
    EXPECT_EQ(status().state(), "healthy");
    EXPECT_EQ(status().number("/pages_repaired") + status().number("/pages_rebuilt"), 0U);
  }

  // So the archive and the log must hold everything.
  void expect_data_device_dispensable() {
    fosterfs({"fail", mount_point()});
    verify_noise(at("before"), 1, kFileBytes);
  }

  void follow_advice() {
    must_run({"sh", "-c", "PATH=$0:$PATH; " + status().text("/action"), program("")});
  }

  std::string refusal_of_mount(const std::string& member) {
    const Outcome outcome = mount_in_background(member, mount_point());
    EXPECT_EQ(outcome.status, 32);
    return outcome.err;
  }

  Disk& data = add_best_disk(kDataBytes);
  Disk& log = add_disk<Disk>(kLogBytes);
  std::string archive = scratch("archive");
};

using MembersAsRoot = Members;

TEST_F(MembersAsRoot, EachMemberDiesInTurnUnderOneWriter) {
  Disk& log_disk = add_disk<LoopDisk>(kLogBytes);
  Disk& archive_disk = add_disk<LoopDisk>(1024 * kMiB);
  Ext4 archive_host(archive_disk.path(), scratch("archive-disk"));
  archive_host.mount();
  archive = scratch("archive-disk/archive");
  start({log_disk.path()});
  SyncLoad load(mount_point());
  load.start();
  load.await_steps(10);

  archive_disk.destroy();
  write_noise(at("without an archive"), 2, 2 * kFileBytes);
  EXPECT_EQ(status().text("/members/2/state"), "failed");
  fosterfs({"replace", "--wait", "--role", "archive", mount_point(), scratch("archive2")});
  load.await_steps(10);

  log_disk.destroy();
  wait_for_state("failed");
  EXPECT_NE(load.stop(), "");
  verify_noise(at("before"), 1, kFileBytes);
  fosterfs({"replace", "--role", "log", mount_point(), scratch("log2")});
  load.verify();
  load.start();
  load.await_steps(10);

  data.destroy();
  wait_for_state("degraded");
  auto& replacement = add_disk<FaultyDisk>(kDataBytes);
  replacement.set(FaultyDisk::Fault::kSlowWrites);
  fosterfs({"replace", mount_point(), replacement.path()});
  load.await_steps(3);
  EXPECT_EQ(status().state(), "restoring");
  kill_daemon();
  load.stop();
  replacement.set(FaultyDisk::Fault::kNone);
  mount("cache=8M", scratch("log2"));
  load.verify();
  expect_whole(replacement.path());
  verify_noise(at("without an archive"), 2, 2 * kFileBytes);
  unmount();
}

TEST_F(Members, NobodyNoticesHalfAMirrorDie) {
  Disk& mirror = add_disk<Disk>(kLogBytes);
  start({log.path(), mirror.path()});
  SyncLoad load(mount_point());
  load.start();
  load.await_steps(10);
  log.destroy();
  wait_for_state("degraded");
  load.await_steps(10);
  follow_advice();
  mirror.destroy();
  load.await_steps(10);
  mirror.destroy();  // A write that was under way may have regrown the image.
  fosterfs({"replace", "--role", "log", mount_point(), mirror.path()});
  EXPECT_EQ(load.stop(), "");
  kill_daemon();
  mount("cache=8M", mirror.path());
  load.verify();
  expect_whole(data.path());
}

TEST_F(Members, HalvesThatWereEachUsedAloneAreRefused) {
  Disk& mirror = add_disk<Disk>(kLogBytes);
  start({log.path(), mirror.path()});
  unmount();
  must_run({"cp", "-a", archive, scratch("archive-copy")});
  std::filesystem::rename(mirror.path(), scratch("away"));
  mount("cache=8M", log.path());
  EXPECT_EQ(status().state(), "degraded");
  write_file(at("first half"), "x");
  unmount();

  std::filesystem::rename(scratch("away"), mirror.path());
  std::filesystem::rename(log.path(), scratch("away"));
  EXPECT_NE(refusal_of_mount(mirror.path()).find("is stale"), std::string::npos);
  data.destroy();
  mount("archive=" + scratch("archive-copy"), mirror.path());
  unmount();
  std::filesystem::rename(scratch("away"), log.path());
  for (const Disk* half : {&log, &mirror}) {
    EXPECT_NE(refusal_of_mount(half->path()).find("cannot be mixed"), std::string::npos);
  }
}

TEST_F(Members, AWorkingLogIsMovedAndMirrored) {
  start({log.path()});
  fosterfs({"replace", "--role", "log", mount_point(), scratch("second")});
  fosterfs({"replace", "--role", "log", "--add", mount_point(), scratch("third")});
  const Outcome vague =
      run({program("fosterfs"), "replace", "--role", "log", mount_point(), scratch("fourth")});
  EXPECT_EQ(vague.status, 1);
  EXPECT_FALSE(exists(scratch("fourth")));
  fosterfs(
      {"replace", "--role", "log", "--old", scratch("third"), mount_point(), scratch("fourth")});
  EXPECT_EQ(Status(fosterfs({"status", "--json", data.path()})).text("/members/2/path"),
            scratch("fourth"));
  expect_whole(log.path());
}

TEST_F(Members, ADeadLogIsReplacedByItself) {
  start({log.path()});
  check(::fsync(open_file(at("before"), O_RDONLY).get()));
  log.destroy();
  wait_for_state("failed");
  EXPECT_EQ(errno_of(::mkdir(at("refused").c_str(), 0755)), EROFS);
  log.destroy();  // A write that was under way may have regrown the image.
  fosterfs({"replace", "--role", "log", mount_point(), log.path()});
  check(::mkdir(at("accepted").c_str(), 0755));
  expect_whole(data.path());
  expect_data_device_dispensable();
}

TEST_F(Members, ALogThatIsLostWhileUnmountedCostsOnlyWhatWasNotArchived) {
  start({log.path()});
  fosterfs({"sync", mount_point()});
  fosterfs({"archive", "pause", mount_point()});
  write_file(at("unarchived"), "x");
  check(::fsync(open_file(at("unarchived"), O_RDONLY).get()));
  kill_daemon();
  Command renew{program("fosterfs"), "replace", "--role", "log", data.path(), scratch("new")};
  EXPECT_NE(run(renew).err.find("still has its log"), std::string::npos);
  check(::unlink(log.path().c_str()));
  EXPECT_NE(refusal_of_mount(data.path()).find("any changes after 2"), std::string::npos);
  renew.emplace_back("-f");  // the data device may have got ahead of the archive
  EXPECT_NE(must_run(renew).find("is back at 2"), std::string::npos);
  mount("cache=8M", data.path());
  EXPECT_FALSE(exists(at("unarchived")));
  write_file(at("after"), "y");
  expect_whole(data.path());

  unmount();
  check(::unlink(scratch("new").c_str()));
  std::filesystem::remove_all(archive);
  EXPECT_NE(refusal_of_mount(data.path()).find("-o nolog"), std::string::npos);
  mount("nolog", data.path());
  verify_noise(at("before"), 1, kFileBytes);
  EXPECT_EQ(read_file(at("after")), "y");
  EXPECT_EQ(errno_of(::mkdir(at("refused").c_str(), 0755)), EROFS);
}

TEST_F(Members, AnArchiveThatIsLostWhileUnmountedIsGivenUpOnlyWhenAsked) {
  start({log.path()});
  unmount();
  std::filesystem::remove_all(archive);
  EXPECT_NE(refusal_of_mount(data.path()).find("-o noarchive"), std::string::npos);
  mount("noarchive", data.path());
  EXPECT_EQ(run({program("fosterfs"), "fail", mount_point()}).status, 1);
  write_noise(at("after"), 2, kFileBytes);
  kill_daemon();
  mount("cache=8M", data.path());
  follow_advice();
  expect_whole(data.path());
  expect_data_device_dispensable();
}

TEST_F(Members, ADamagedRunIsMendedFromTheDataDevice) {
  start({log.path()});
  unmount();
  for (const std::string& name : names_in(archive)) {
    const std::string path = archive + '/' + name;
    if (stat_of(path).st_size > 1'000'000) write_at(open_file(path, O_WRONLY), 500'000, "damage");
  }
  mount("cache=8M", data.path());
  run({program("fosterfs"), "scrub", "--wait", mount_point()});
  wait_until("the archive is mended",
             [&] { return status().number("/seed/done_bytes") > kFileBytes; });
  expect_whole(data.path());
  expect_data_device_dispensable();
}

TEST_F(Members, ASpareTakesOverUnasked) {
  const std::string options = "cache=8M,spare=" + scratch("spare");
  start({log.path()}, options);
  SyncLoad load(mount_point());
  load.start();
  load.await_steps(10);
  EXPECT_FALSE(exists(scratch("spare")));
  data.destroy();
  wait_until("the spare is in use",
             [&] { return status().text("/members/0/path") == scratch("spare"); });
  load.await_steps(10);
  EXPECT_EQ(load.stop(), "");
  expect_whole(scratch("spare"));
  load.verify();
  unmount();
  mount(options, log.path());
}

TEST_F(Members, AVolumeShrinksOntoASmallerDeviceAndGrowsAgain) {
  start({log.path()});
  const Disk& tiny = add_disk<Disk>(kFileBytes / 2);
  EXPECT_EQ(run({program("fosterfs"), "replace", mount_point(), tiny.path()}).status, 1);
  const Disk& small = add_disk<Disk>(kFileBytes + 8 * kMiB);
  fosterfs({"replace", "--wait", mount_point(), small.path()});
  EXPECT_LT(free_bytes(mount_point()), 8 * kMiB);
  fosterfs({"grow", mount_point(), "64M"});
  write_noise(at("second"), 2, kFileBytes);
  fosterfs({"fail", mount_point()});
  fosterfs({"grow", mount_point(), "96M"});
  write_noise(at("third"), 3, kFileBytes);

  auto& large = add_disk<FaultyDisk>(128 * kMiB);
  large.set(FaultyDisk::Fault::kSlowWrites);
  fosterfs({"replace", mount_point(), large.path()});
  fosterfs({"replace", "--cancel", mount_point()});
  EXPECT_EQ(status().state(), "degraded");
  const Disk& last = add_disk<Disk>(128 * kMiB);
  fosterfs({"replace", "--wait", mount_point(), last.path()});
  fosterfs({"grow", mount_point()});
  write_noise(at("fourth"), 4, 2 * kFileBytes);
  expect_whole(last.path());
  verify_noise(at("fourth"), 4, 2 * kFileBytes);
}

}  // namespace
}  // namespace fosterfs::testing
