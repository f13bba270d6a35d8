// Exit status 0 and `healthy` mean that the protection is there.
#include <absl/cleanup/cleanup.h>
#include <sys/mman.h>
#include <sys/mount.h>

#include <csignal>
#include <filesystem>

#include "tests/mount/mount_test.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

bool contains(const std::string& text, std::string_view part) {
  return text.find(part) != std::string::npos;
}

class Comfort : public MountTest {
 protected:
  void start(const std::string& options = "cache=8M") {
    format(data_.path(), add_disk<Disk>(8 * kMiB).path(), archive_);
    mount(options);
    write_file(at("early"), "early");
    fosterfs({"sync", mount_point()});
  }

  static Outcome attempt(Command arguments) {
    arguments.insert(arguments.begin(), program("fosterfs"));
    return run(arguments);
  }

  static void expect_failure(const Command& arguments, std::string_view cause) {
    const Outcome outcome = attempt(arguments);
    EXPECT_EQ(outcome.status, 1) << arguments.front() << '\n' << outcome.out << outcome.err;
    EXPECT_TRUE(contains(outcome.err, cause)) << outcome.err;
  }

  // The content of a file in the backup.
  std::string backed_up(const std::string& name) {
    const std::string view = scratch("view");
    std::filesystem::create_directory(view);
    must_run({program("mount.fosterfs"), "-o", "at=0s ago", backup_, view});
    std::string content = exists(view + '/' + name) ? read_file(view + '/' + name) : "";
    fosterfs({"unmount", view});
    return content;
  }

  Disk& data_ = add_disk<Disk>(32 * kMiB);
  std::string archive_ = scratch("archive");
  const std::string backup_ = scratch("backup");
};

TEST_F(Comfort, ABackupHasWhatAPausedArchiveOrAMappingHeldBack) {
  start();
  fosterfs({"archive", "pause", mount_point()});
  write_file(at("late"), "before");
  // The kernel would write the page back as soon as a child closed the file or the mapping.
  void* mapping =
      ::mmap(nullptr, 6, PROT_WRITE, MAP_SHARED, open_file(at("late"), O_RDWR).get(), 0);
  ASSERT_NE(mapping, MAP_FAILED);
  check(::madvise(mapping, 6, MADV_DONTFORK));
  std::string_view("mapped").copy(static_cast<char*>(mapping), 6);
  fosterfs({"backup", mount_point(), backup_});
  ::munmap(mapping, 6);
  EXPECT_EQ(backed_up("late"), "mapped");
}

TEST_F(Comfort, AMountPointIsNeverTakenForAnArchive) {
  start();
  fosterfs({"backup", mount_point(), backup_});
  const std::string link = scratch("link");
  check(::symlink(mount_point().c_str(), link.c_str()));
  const mode_t mode = stat_of(mount_point()).st_mode;
  for (const std::string& place : {mount_point(), at(""), at("."), link}) {
    expect_failure({"backup", backup_, place}, "SOURCE DEST");
    expect_failure({"restore", "-f", "--archive", place, backup_, scratch("new")}, "is mounted");
    EXPECT_EQ(run({program("mkfs.fosterfs"), "-f", "--archive", place, scratch("new")}).status, 1);
  }
  expect_failure({"backup", backup_, link + "/inside"}, "inside the volume");
  EXPECT_EQ(names_in(mount_point()).size(), 1U);
  EXPECT_EQ(stat_of(mount_point()).st_mode, mode);

  std::filesystem::copy(backup_, mount_point());
  write_file(at("late"), "late");
  fosterfs({"backup", link, backup_});
  EXPECT_EQ(backed_up("late"), "late");
}

TEST_F(Comfort, AReadOnlyMountOfACrashedVolumeIsNotArchived) {
  start();
  fosterfs({"archive", "pause", mount_point()});
  write_file(at("late"), "late");
  check(::fsync(open_file(at("late"), O_RDONLY).get()));
  kill_daemon();
  mount("ro");
  expect_failure({"backup", mount_point(), backup_}, "a writable mount");
  expect_failure({"sync", mount_point()}, "a writable mount");
  expect_failure({"upgrade", "--format", mount_point()}, "read-only");
  unmount();
  mount("cache=8M");
  fosterfs({"backup", mount_point(), backup_});
  EXPECT_TRUE(contains(fosterfs({"upgrade", "--format", mount_point()}), "already has"));
}

TEST_F(Comfort, NoCommandVouchesForAVolumeWithOneCopy) {
  start();
  fosterfs({"status", "--check", mount_point()});
  fosterfs({"fail", mount_point()});
  EXPECT_EQ(attempt({"status", "--check", mount_point()}).status, 1);
  expect_failure({"scrub", "--wait", mount_point()}, "only one copy");
  expect_failure({"wait", mount_point()}, "out of service");
}

TEST_F(Comfort, AnAbsentSpareIsAWarningAndIsUsedOnceItAppears) {
  const std::string spare = scratch("late/spare");
  start("cache=8M,spare=" + spare);
  EXPECT_TRUE(contains(daemon().errors_so_far(), "cannot be used for now"));
  EXPECT_EQ(status().text("/spare/state"), "unusable");
  EXPECT_TRUE(contains(fosterfs({"status", mount_point()}), spare));
  check(::mkdir(scratch("late").c_str(), 0700));
  wait_until("the spare is ready", [&] { return status().text("/spare/usable") == "true"; });
  EXPECT_TRUE(contains(fosterfs({"metrics", mount_point()}), "path=\"" + spare + "\"} 1\n"));
  data_.destroy();
  wait_until("the spare is used", [&] { return status().text("/spare/state") == "used"; });
  wait_for_state("healthy");
}

TEST_F(Comfort, AnArchiveThatHangsHoldsUpNeitherTheStatusNorABackup) {
  const std::string host = scratch("host");
  check(::mkdir(host.c_str(), 0755));
  must_run({program("mkfs.fosterfs"), "--size", "64M", "--log-size", "8M", scratch("host.img")});
  must_run({program("mount.fosterfs"), scratch("host.img"), host});
  const auto pid = static_cast<pid_t>(Status(fosterfs({"status", "--json", host})).number("/pid"));
  archive_ = host + "/archive";
  start("cache=8M,io_timeout=2s");
  {
    check(::kill(pid, SIGSTOP));
    const absl::Cleanup resume = [pid] { ::kill(pid, SIGCONT); };
    write_file(at("late"), "late");
    EXPECT_EQ(status().text("/history"), "null");
    expect_failure({"backup", mount_point(), backup_}, "nothing was backed up");
    EXPECT_FALSE(exists(backup_));
    EXPECT_EQ(attempt({"status", "--check", mount_point()}).status, 1);
  }
  kill_daemon();
  wait_until("the host is unmounted", [&] { return attempt({"unmount", host}).status == 0; });
}

class ComfortAsRoot : public Comfort {
 public:
  ~ComfortAsRoot() override { detach(disk_); }

 protected:
  ComfortAsRoot() {
    check(::mkdir(disk_.c_str(), 0755));
    check(::mount("small", disk_.c_str(), "tmpfs", 0, "size=24M"));
    archive_ = disk_ + "/archive";
  }

  // Runs fosterfs in a mount namespace that has no volume but those of this test.
  Outcome attempt_alone(const Command& arguments) const {
    Command command{"unshare", "-m", "bash", "-c", R"sh(
      findmnt -rno TARGET -t fuse.fosterfs,fuseblk.fosterfs | grep -vF "$0" | xargs -r umount -ilc
      exec "$@")sh", scratch(""), program("fosterfs")};
    command.insert(command.end(), arguments.begin(), arguments.end());
    return run(command);
  }

  const std::string disk_ = scratch("small");
};

TEST_F(ComfortAsRoot, ABackupFailsWhileTheArchiveTakesNoChanges) {
  start();
  must_run({"chattr", "+i", archive_});
  write_file(at("late"), "late");
  for (const std::string& source : {mount_point(), data_.path(), archive_}) {
    expect_failure({"backup", source, backup_}, "incomplete");
  }
  EXPECT_TRUE(contains(attempt({"backup", "--json", mount_point(), backup_}).out, "incomplete"));
  expect_failure({"restore", "--log-size", "8M", mount_point(), scratch("new")}, "is older");
  EXPECT_EQ(backed_up("early"), "early");
  wait_for_state("degraded");
  EXPECT_FALSE(contains(status().text("/action"), disk_));

  must_run({"chattr", "-i", archive_});
  wait_until("a backup succeeds",
             [&] { return attempt({"backup", mount_point(), backup_}).status == 0; });
  EXPECT_EQ(backed_up("late"), "late");
}

TEST_F(ComfortAsRoot, ABindMountIsAMountPointToo) {
  start();
  fosterfs({"backup", mount_point(), backup_});
  check(::mkdir(at("folder").c_str(), 0755));
  const std::string bound = scratch("bound");
  check(::mkdir(bound.c_str(), 0755));
  check(::mount(at("folder").c_str(), bound.c_str(), "", MS_BIND, nullptr));
  expect_failure({"backup", backup_, bound}, "SOURCE DEST");
  expect_failure({"backup", mount_point(), bound + "/inside"}, "inside the volume");
  const std::string all = attempt_alone({"status"}).out;
  EXPECT_EQ(all.find("state: "), all.rfind("state: healthy"));
  detach(bound);
  EXPECT_TRUE(names_in(at("folder")).empty());
}

TEST_F(ComfortAsRoot, AMountThatHangsOrIsDeadHidesNoOther) {
  EXPECT_EQ(attempt_alone({"status"}).status, 0);
  EXPECT_EQ(attempt_alone({"status", "--check"}).status, 1);
  start();
  const std::string other = scratch("other");
  check(::mkdir(other.c_str(), 0755));
  must_run({program("mkfs.fosterfs"), "--size", "8M", "--log-size", "8M", scratch("other.img")});
  must_run({program("mount.fosterfs"), scratch("other.img"), other});
  EXPECT_EQ(attempt_alone({"status", "--check"}).status, 0);

  const auto expect_other_shown = [&](std::string_view cause) {
    const Outcome outcome = attempt_alone({"status", "--json"});
    EXPECT_EQ(outcome.status, 1);
    const Status all(outcome.out);
    EXPECT_TRUE(contains(all.text("/volumes/0/problem"), cause)) << outcome.out;
    EXPECT_EQ(all.text("/volumes/1/state"), "healthy");
    EXPECT_TRUE(contains(attempt_alone({"metrics"}).out, "mountpoint=\"" + other));
  };
  daemon().signal(SIGSTOP);
  expect_other_shown("gave no answer");
  daemon().signal(SIGKILL);
  daemon().wait();
  expect_other_shown("is gone");
  fosterfs({"unmount", other});
}

}  // namespace
}  // namespace fosterfs::testing
