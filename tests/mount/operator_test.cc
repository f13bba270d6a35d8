// What an operator meets on a mounted volume: advice, refusals, events and renamed devices.
#include <sys/mount.h>

#include <csignal>
#include <filesystem>

#include "tests/mount/mount_test.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kDataBytes = 64 * kMiB;
constexpr uint64_t kLogBytes = 8 * kMiB;
constexpr uint64_t kFileBytes = 2 * kMiB;

bool contains(const std::string& text, std::string_view part) {
  return text.find(part) != std::string::npos;
}

class Operator : public MountTest {
 protected:
  void start(const Command& more = {}, const std::string& options = "cache=8M") {
    Command mkfs{program("mkfs.fosterfs"), "--log", log.path(), "--archive", archive, data.path()};
    mkfs.insert(mkfs.end(), more.begin(), more.end());
    must_run(mkfs);
    mount(options, data.path());
    write_noise(at("file"), 1, kFileBytes);
    fosterfs({"sync", mount_point()});
  }

  static Status status_of(const std::string& target) {
    return Status(fosterfs({"status", "--json", target}));
  }

  static Outcome shell(const std::string& command) {
    return run({"bash", "-c", "PATH=$0:$PATH; " + command, program("")});
  }

  Disk& data = add_disk<Disk>(kDataBytes);
  Disk& log = add_disk<Disk>(kLogBytes);
  std::string archive = scratch("the volume's archive, $HOME");
};

class Advice : public Operator {
 protected:
  // Runs what the status of `target` prints, once it has that state and names every one of
  // `faults`.
  void follow(const std::string& target, const std::string& state, const Command& faults) const {
    wait_until("the status names the faults", [&] {
      const Status found = status_of(target);
      const auto named = [&](const auto& fault) { return contains(found.text("/problem"), fault); };
      return found.state() == state && std::ranges::all_of(faults, named);
    });
    std::string action = status_of(target).text("/action");
    EXPECT_TRUE(contains(fosterfs({"status", target}), "action: " + action + '\n'));
    constexpr std::string_view kNewDisk = "/NEW_DISK/";
    if (const size_t at = action.find(kNewDisk); at != std::string::npos) {
      action.replace(at, kNewDisk.size(), scratch("moved-"));
    }
    const Outcome outcome = shell(action);
    EXPECT_EQ(outcome.status, 0) << action << '\n' << outcome.out << outcome.err;
  }

  void expect_healthy() {
    EXPECT_EQ(status().state(), "healthy");
    EXPECT_EQ(status().text("/action"), "null");
    verify_noise(at("file"), 1, kFileBytes);
    write_file(at("writable"), "x");
  }

  void await_mended() {
    wait_until("no problem is left", [&] { return status().text("/problem") == "null"; });
    expect_healthy();
  }

  void mend(const std::string& state, const Command& faults) {
    follow(mount_point(), state, faults);
    expect_healthy();
  }

  void mend_unmounted(const std::string& member, const std::string& state, const Command& faults) {
    follow(member, state, faults);
    EXPECT_EQ(status_of(member).state(), "healthy");
    EXPECT_EQ(status_of(member).text("/pid"), "null");
    mount("cache=8M", member);
    expect_healthy();
  }

  void destroy(const std::string& member_field) const {
    check(::truncate(status().text(member_field).c_str(), 0));
  }
};

TEST_F(Advice, MendsEachMemberOfAMountedVolume) {
  start();
  data.destroy();
  mend("degraded", {"data device"});
  log.destroy();
  mend("failed", {"The log"});
  std::filesystem::remove_all(archive);
  write_file(at("unarchived"), "x");
  mend("degraded", {"The archive"});
  fosterfs({"fail", mount_point()});
  mend("degraded", {"data device"});
}

TEST_F(Advice, MendsTwoFaultsAtOnce) {
  Disk& mirror = add_disk<Disk>(kLogBytes);
  start({"--log", mirror.path()});
  data.destroy();
  log.destroy();
  mend("degraded", {"without a mirror", "data device"});
  fosterfs({"fail", mount_point()});
  destroy("/members/1/path");
  destroy("/members/2/path");
  mend("failed", {"changes are refused", "data device"});
}

TEST_F(Advice, MendsADamagedArchiveThatHasMarks) {
  start();
  fosterfs({"mark", mount_point(), "kept"});
  unmount();
  for (const std::string& name : names_in(archive)) {
    const std::string path = archive + '/' + name;
    if (stat_of(path).st_size > 500'000) write_at(open_file(path, O_WRONLY), 250'000, "damage");
  }
  mount("cache=8M", data.path());
  EXPECT_EQ(run({program("fosterfs"), "scrub", "--wait", mount_point()}).status, 3);
  mend("degraded", {"is damaged"});
}

TEST_F(Advice, WaitsForARestoreWhoseRateAndTimeLeftShow) {
  start();
  write_noise(at("large"), 2, 48 * kMiB);
  auto& slow = add_disk<FaultyDisk>(kDataBytes);
  slow.set(FaultyDisk::Fault::kSlowWrites);
  fosterfs({"replace", mount_point(), slow.path()});
  wait_until("the restore has a rate",
             [&] { return contains(fosterfs({"status", mount_point()}), "s left\n"); });
  const std::string action = status().text("/action");
  unmount();
  EXPECT_TRUE(action.starts_with("fosterfs wait ")) << action;
  slow.set(FaultyDisk::Fault::kNone);
  mend_unmounted(log.path(), "restoring", {"needs a writable mount"});
  unmount();
}

TEST_F(Advice, MendsAVolumeThatIsNotMountedOrReadOnly) {
  start();
  unmount();
  data.destroy();
  mend_unmounted(log.path(), "degraded", {"data device"});
  unmount();
  std::filesystem::remove_all(archive);
  mend_unmounted(log.path(), "degraded", {"if it has moved", "only detached"});
  fosterfs({"fail", mount_point()});
  unmount();
  mount("ro", log.path());
  mend("degraded", {"data device"});
  fosterfs({"unmount", mount_point()});
}

TEST_F(Advice, RenewsALogThatWasLostWhileUnmounted) {
  start();
  unmount();
  log.destroy();
  EXPECT_TRUE(status_of(data.path()).text("/action").starts_with("fosterfs replace --role log "));
  mend_unmounted(data.path(), "failed", {"does not mount without its log"});
}

TEST_F(Advice, RestoresElsewhereRatherThanOverwriteWhatTheArchiveLacks) {
  start();
  unmount();
  must_run({"cp", "-a", archive, scratch("older")});
  mount("cache=8M", data.path());
  write_file(at("later"), "x");
  unmount();
  log.destroy();
  std::filesystem::remove_all(archive);
  std::filesystem::rename(scratch("older"), archive);
  const std::string before = read_file(data.path());
  follow(data.path(), "failed", {"-f overwrites them", "-o nolog"});
  EXPECT_TRUE(read_file(data.path()) == before);
  mount("cache=8M", data.path() + ".new");
  expect_healthy();
}

TEST_F(Advice, ServesTheDataDeviceWhenLogAndArchiveAreLost) {
  start();
  unmount();
  log.destroy();
  std::filesystem::remove_all(archive);
  const Status found = status_of(data.path());
  EXPECT_EQ(found.text("/members/2/state"), "failed");
  const Outcome outcome =
      shell(fmt::format("export TMPDIR='{}'; {}", scratch(""), found.text("/action")));
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  const std::string folder = outcome.out.substr(0, outcome.out.find('\n'));
  verify_noise(folder + "/file", 1, kFileBytes);
  fosterfs({"unmount", folder});
}

TEST_F(Advice, LiftsTheLimitOfAFullArchive) {
  start({"--archive-limit", "8M"});
  EXPECT_EQ(error_of([&] { write_noise(at("large"), 2, 48 * kMiB); }).code(), ENOSPC);
  follow(mount_point(), status().state(), {"The archive"});
  await_mended();
}

TEST_F(Advice, LeavesDamagedFilesToTheOperatorAndThenFillsANewArchive) {
  start();
  const std::string name = "it's lost";
  write_noise(at(name), 2, kFileBytes);
  // So that the log no longer holds the file.
  for (int lap = 0; lap < 3; ++lap) write_noise(at("lap"), 3 + lap, 4 * kMiB);
  fosterfs({"mark", mount_point(), "kept"});
  unmount();
  std::vector<std::string> copies{data.path()};
  for (const std::string& run : names_in(archive)) copies.push_back(archive + '/' + run);
  for (const std::string& path : copies) {
    const size_t found = read_file(path).find(noise(2, 100, kMiB + 100));
    if (found != std::string::npos) write_at(open_file(path, O_WRONLY), found, "rot");
  }
  mount("cache=8M", data.path());
  EXPECT_EQ(run({program("fosterfs"), "scrub", "--wait", mount_point()}).status, 3);
  EXPECT_TRUE(contains(status().text("/problem"), "--salvage"));
  EXPECT_EQ(shell(status().text("/action")).status, 3);
  check(::unlink(at(name).c_str()));
  mend("degraded", {"is damaged"});
}

// The archive has a small disk of its own.
class AdviceAsRoot : public Advice {
 public:
  ~AdviceAsRoot() override { detach(disk); }

 protected:
  AdviceAsRoot() {
    check(::mkdir(disk.c_str(), 0755));
    check(::mount("small", disk.c_str(), "tmpfs", 0, "size=24M,nr_inodes=1000"));
    archive = disk + "/archive";
  }

  const std::string disk = scratch("small");
};

TEST_F(AdviceAsRoot, AsksForRoomWhenTheArchivesDiskIsFull) {
  start();
  EXPECT_EQ(error_of([&] { write_noise(at("large"), 2, 56 * kMiB); }).code(), ENOSPC);
  wait_until("the status names the fault",
             [&] { return contains(status().text("/problem"), "make room on its disk"); });
  EXPECT_EQ(status().text("/action"), "null");
  fosterfs({"replace", "--wait", "--role", "archive", mount_point(), scratch("moved")});
  await_mended();
}

TEST_F(AdviceAsRoot, KeepsAFailingArchiveOnceTheCauseIsGone) {
  start();
  const auto remount_disk = [&](unsigned long flags) {
    wait_until("the disk is remounted", [&] {
      return ::mount("", disk.c_str(), "", MS_REMOUNT | MS_BIND | flags, nullptr) == 0;
    });
  };
  remount_disk(MS_RDONLY);
  write_file(at("unarchived"), "x");
  wait_until("the archive is failing",
             [&] { return contains(status().text("/problem"), "is failing"); });
  const std::string action = status().text("/action");
  remount_disk(0);
  EXPECT_EQ(shell(action).status, 0) << action;
  await_mended();
  EXPECT_EQ(status().text("/members/2/path"), archive);
}

TEST_F(Advice, BringsBackAVolumeThatLostBothCopiesOnceItsDiskWorks) {
  auto& disk = add_disk<FaultyDisk>(kDataBytes);
  format(disk.path(), log.path(), archive);
  mount("noarchive");
  write_noise(at("file"), 1, kFileBytes);
  check(::fsync(open_file(at("file"), O_RDONLY).get()));
  disk.set(FaultyDisk::Fault::kReadsFail);
  wait_for_state("failed");
  disk.set(FaultyDisk::Fault::kNone);
  mend("failed", {"Both"});
  fosterfs({"unmount", mount_point()});
}

TEST_F(Advice, RevivesADeadDaemon) {
  start();
  daemon().signal(SIGKILL);
  daemon().wait();
  const Outcome dead = run({program("fosterfs"), "status", "--json", mount_point()});
  EXPECT_EQ(dead.status, 1);
  EXPECT_EQ(dead.out, "");
  EXPECT_TRUE(contains(dead.err, "mount.fosterfs " + log.path() + ' ')) << dead.err;
  EXPECT_TRUE(contains(dead.err, "your usual options")) << dead.err;
  const size_t begin = dead.err.find('`') + 1;
  EXPECT_EQ(shell(dead.err.substr(begin, dead.err.rfind('`') - begin)).status, 0) << dead.err;
  expect_healthy();
  fosterfs({"unmount", mount_point()});
}

class Refusal : public Operator {
 protected:
  // The command must name the cause and the way out, and change neither `target` nor the members.
  void expect_refused(const Command& command, const std::string& target, const Command& words) {
    const std::string before = fingerprint(target);
    const Outcome outcome = run(command);
    EXPECT_NE(outcome.status, 0) << target;
    for (const std::string& word : words) EXPECT_TRUE(contains(outcome.err, word)) << outcome.err;
    EXPECT_TRUE(fingerprint(target) == before) << target << " has changed";
    EXPECT_EQ(status().state(), "healthy");
    EXPECT_EQ(status().text("/members/0/path"), data.path());
  }

  void expect_no_replace(const std::string& target, const Command& words, bool force) {
    for (const char* role : {"data", "log"}) {
      Command command{program("fosterfs"), "replace", "--role", role, mount_point(), target};
      if (force) command.emplace_back("-f");
      expect_refused(command, target, words);
    }
  }

  // A read-only mount writes nothing, so members can be compared too.
  void settle() {
    unmount();
    mount("ro", data.path());
  }

 private:
  static std::string fingerprint(const std::string& path) {
    return exists(path) ? '+' + read_file(path) : "";
  }
};

TEST_F(Refusal, AMountedMemberIsNeitherFormattedNorMountedNorRepaired) {
  start();
  settle();
  check(::mkdir(scratch("second").c_str(), 0755));
  const std::string mkfs = program("mkfs.fosterfs");
  expect_refused({mkfs, "-f", data.path()}, data.path(), {"in use", "unmount"});
  expect_refused({mkfs, "-f", "--log", log.path(), scratch("new")}, log.path(), {"in use"});
  EXPECT_FALSE(exists(scratch("new")));
  for (const std::string& member : {data.path(), log.path()}) {
    expect_refused({program("mount.fosterfs"), member, scratch("second")}, member,
                   {"already mounted on " + mount_point(), "unmount"});
  }
  expect_refused({program("fsck.fosterfs"), "-y", data.path()}, data.path(), {"unmount it first"});
  verify_noise(at("file"), 1, kFileBytes);
}

TEST_F(Refusal, AReplacementThatIsUnfitStaysAsItIs) {
  start();
  const Disk& ext4 = add_disk<Disk>(kDataBytes);
  must_run({"/sbin/mkfs.ext4", "-q", ext4.path()});
  expect_no_replace(ext4.path(), {"ext4", "use -f"}, /*force=*/false);
  must_run({program("mkfs.fosterfs"), "--size", "64M", "--log-size", "8M", scratch("foreign")});
  expect_no_replace(scratch("foreign"), {"of fosterfs volume", "use -f"}, /*force=*/false);
  write_file(scratch("small"), noise(2, kMiB));
  expect_no_replace(scratch("small"), {"too small", "choose a larger"}, /*force=*/true);
  expect_no_replace(at("file"), {"inside the volume", "choose a place outside"}, /*force=*/true);
  check(::symlink(mount_point().c_str(), scratch("link").c_str()));
  expect_no_replace(scratch("link/new"), {"inside the volume"}, /*force=*/true);

  // The daemon writes to its own members, so they are judged by what they serve.
  for (const std::string& member : {log.path(), data.path()}) {
    const Outcome outcome = run({program("fosterfs"), "replace", "-f", mount_point(), member});
    EXPECT_TRUE(contains(outcome.err, "is already this volume's")) << outcome.err;
  }
  unmount();
  must_run({program("fsck.fosterfs"), data.path()});
}

using RefusalAsRoot = Refusal;

TEST_F(RefusalAsRoot, AnotherUserChangesNothingAndReadsNoMember) {
  start();
  const Disk& spare = add_disk<Disk>(kDataBytes);
  check(::chmod(spare.path().c_str(), 0666));
  // The build directory may be closed to that user.
  must_run({"install", "-m", "755", program("fosterfs"), scratch("fosterfs")});
  const std::string mnt = mount_point();
  const Command as_user{"setpriv", "--reuid=4321", "--regid=4321", "--clear-groups",
                        scratch("fosterfs")};
  for (const Command& words : std::vector<Command>{{"fail", mnt},
                                                   {"replace", "-f", mnt, spare.path()},
                                                   {"grow", mnt, "1G"},
                                                   {"scrub", mnt},
                                                   {"mark", mnt, "mine"},
                                                   {"archive", "set", "--retain", "0", mnt}}) {
    Command command = as_user;
    command.insert(command.end(), words.begin(), words.end());
    expect_refused(command, spare.path(), {"only root and the user who mounted"});
  }
  EXPECT_EQ(status().number("/total_bytes"), kDataBytes);
  EXPECT_EQ(status().number("/history/marks"), 0U);
  EXPECT_EQ(status().number("/scrub/number"), 0U);
  EXPECT_EQ(status().number("/archive/retain_seconds"), 86400U);

  must_run({"install", "-m", "644", "/dev/null", scratch("data2")});
  must_run({"install", "-m", "755", "-d", scratch("archive2")});
  fosterfs({"replace", "--wait", mnt, scratch("data2")});
  fosterfs({"replace", "--role", "log", mnt, scratch("log2")});
  fosterfs({"replace", "--wait", "--role", "archive", mnt, scratch("archive2")});
  fosterfs({"backup", mnt, scratch("backup")});
  for (const char* made : {"data2", "log2", "archive2", "backup"}) {
    EXPECT_EQ(stat_of(scratch(made)).st_mode & 077, 0U) << made;
  }
}

TEST_F(Operator, EventsReachTheOperatorsProgramWhichMayAskForTheStatus) {
  write_file(scratch("notify"),
             fmt::format("#!/bin/sh\n{{ echo \"[$FOSTERFS_SEVERITY]\"; cat; '{}' status "
                         "\"$FOSTERFS_MOUNT\"; }} >> \"$0.out\" 2>&1\n",
                         program("fosterfs")));
  check(::chmod(scratch("notify").c_str(), 0755));
  write_file(scratch("notify.out"), "");
  start({}, "notify=" + scratch("notify"));
  const auto await_told = [&](const char* text) {
    wait_until(text, [&] { return contains(read_file(scratch("notify.out")), text); });
  };
  data.destroy();
  for (const char* text : {"[error]\n", "error: the data device is out of service",
                           "warning: the volume is now degraded\n", "state: degraded"}) {
    await_told(text);
  }
  fosterfs({"replace", "--wait", mount_point(), scratch("new")});
  await_told("info: the volume is now healthy\n");
  unmount();
  EXPECT_TRUE(contains(read_file(scratch("notify.out")), "info: unmounted\n"));
}

TEST_F(Operator, ReportsOnAMountAreJsonAndShowThePresent) {
  start();
  const std::string mnt = mount_point();
  const std::string odd = "a\x1b[2J\xff\"";
  EXPECT_EQ(Status(fosterfs({"mark", "--json", mnt, odd})).text("/marks/0/name"),
            "a\x1b[2J\\xff\"");
  EXPECT_EQ(status().number("/history/marks"), 1U);
  EXPECT_LE(status().number("/history/oldest"), status().number("/history/newest"));
  EXPECT_EQ(Status(fosterfs({"scrub", "--wait", "--json", mnt})).text("/scrub/state"), "finished");
  EXPECT_EQ(Status(fosterfs({"archive", "pause", "--json", mnt})).number("/archive/paused"), 1U);
  EXPECT_EQ(Status(fosterfs({"archive", "resume", "--json", archive})).state(), "healthy");
  EXPECT_EQ(Status(fosterfs({"archive", "set", "--json", "--retain", "1h", mnt}))
                .number("/archive/retain_seconds"),
            3600U);
  EXPECT_EQ(Status(fosterfs({"fail", "--json", mnt})).state(), "degraded");
  EXPECT_TRUE(contains(fosterfs({"metrics", mnt}), "state=\"degraded\"} 1\n"));
  EXPECT_EQ(Status(fosterfs({"replace", "--wait", "--json", mnt, scratch("new")})).state(),
            "healthy");

  write_at(open_file(at("file"), O_WRONLY), 3 * kFileBytes, "fresh");
  const Status file(fosterfs({"inspect", "file", "--json", at("file")}));
  EXPECT_EQ(file.number("/inode"), stat_of(at("file")).st_ino);
  EXPECT_EQ(file.number("/size"), (3 * kFileBytes) + 5);
  EXPECT_EQ(
      Status(fosterfs({"inspect", "file", "--json", "--at", odd, at("file")})).number("/size"),
      kFileBytes);
}

using OperatorAsRoot = Operator;

TEST_F(OperatorAsRoot, MembersAreFoundAfterAllDevicesHaveChangedTheirNames) {
  Disk& mirror = add_disk<Disk>(kLogBytes);
  std::vector<LoopDevice> old;
  for (const Disk* disk : {&data, &log, &mirror}) old.emplace_back(disk->path());
  must_run({program("mkfs.fosterfs"), "-L", "moved", "--log", old[1].path(), "--log", old[2].path(),
            "--archive", archive, old[0].path()});
  // The old names stay, and are now blank disks.
  std::vector<LoopDevice> now;
  std::string devices;
  for (Disk* disk : {&data, &log, &mirror}) {
    const std::string copy = disk->path() + ".copy";
    must_run({"cp", disk->path(), copy});
    now.emplace_back(copy);
    devices += now.back().path() + ':';
  }
  for (const LoopDevice& device : old) {
    must_run({"dd", "if=/dev/zero", "of=" + device.path(), "bs=1M", "count=1", "conv=fsync"});
  }

  const Command found{"env", "FOSTERFS_DEVICES=" + devices};
  for (const std::string& member : {now[0].path(), now[2].path(), std::string("LABEL=moved")}) {
    const Status status(
        must_run({found[0], found[1], program("fosterfs"), "status", "--json", member}));
    EXPECT_EQ(status.state(), "healthy") << member;
  }
  must_run({found[0], found[1], program("mount.fosterfs"), "label=moved", mount_point()});
  for (size_t i = 0; i < now.size(); ++i) {
    EXPECT_EQ(status().text(fmt::format("/members/{}/path", i)), now[i].path());
  }
  fosterfs({"unmount", mount_point()});
  EXPECT_EQ(status_of(now[1].path()).state(), "healthy") << "the new names were not recorded";
}

}  // namespace
}  // namespace fosterfs::testing
