// Marks, time travel, backups and offline restores, through the built programs.
#include <absl/time/clock.h>
#include <unistd.h>

#include <boost/filesystem/operations.hpp>
#include <csignal>

#include "tests/mount/mount_test.h"
#include "tests/mount/power_rig.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

class History : public MountTest {
 protected:
  void start(Command options = {}) {
    options.insert(options.begin(), {program("mkfs.fosterfs"), "--size", "1G", image()});
    must_run(options);
    mount("cache=32M", image());
  }

  std::string image() const { return scratch("v.img"); }
  std::string archive() const { return scratch("v.img.archive"); }

  // Mounts beside the volume under test, and returns where.
  std::string attach(const std::string& member, const std::string& options = "cache=8M") {
    const std::string where = scratch(fmt::format("view{}", ++views_));
    check(::mkdir(where.c_str(), 0755));
    must_run({program("mount.fosterfs"), "-o", options, member, where});
    return where;
  }

  // Restores into a new image, which must be clean and hold just what `expected` does.
  void expect_restore(Command arguments, const std::string& expected) {
    const std::string fresh = scratch(fmt::format("new{}.img", ++views_));
    arguments.insert(arguments.begin(), "restore");
    arguments.push_back(fresh);
    fosterfs(arguments);
    const std::string view = attach(fresh);
    verify_tree(expected, view);
    const Status restored(fosterfs({"status", "--json", view}));
    EXPECT_EQ(restored.state(), "healthy");
    EXPECT_EQ(restored.number("/pages_repaired"), 0U);
    write_file(view + "/after", "the restore");
    fosterfs({"unmount", view});
    must_run({program("fsck.fosterfs"), "-n", fresh});
  }

  // Copies the volume's tree out, and returns where.
  std::string remember(const std::string& name) {
    must_run({"cp", "-a", mount_point(), scratch(name)});
    return scratch(name);
  }

  static void expect_refusal(Command arguments, int status, const std::string& words) {
    arguments[0] = program(arguments[0]);
    const Outcome outcome = run(arguments);
    EXPECT_EQ(outcome.status, status) << outcome.err;
    EXPECT_NE(outcome.err.find(words), std::string::npos) << outcome.err;
  }

  // Runs `fosterfs ARGUMENTS` with a Ctrl-C that waits from the start for the program to catch it.
  static void expect_interruption(Command arguments) {
    arguments.insert(arguments.begin(),
                     {"env", "--default-signal=INT", "--block-signal=INT", "bash", "-c",
                      R"(kill -INT $$; exec "$0" "$@")", program("fosterfs")});
    const Outcome outcome = run(arguments);
    EXPECT_EQ(outcome.status, 1) << outcome.out;
    EXPECT_NE(outcome.err.find("interrupted"), std::string::npos) << outcome.err;
  }

  static uint64_t bytes_in(const std::string& folder) {
    uint64_t bytes = 0;
    for (const std::string& name : names_in(folder)) {
      struct stat status{};  // which stays empty for a file that the daemon has just deleted
      ::stat(fmt::format("{}/{}", folder, name).c_str(), &status);
      bytes += status.st_size;
    }
    return bytes;
  }

 private:
  int views_ = 0;
};

TEST_F(History, CompactionKeepsOnlyLiveAndMarkedDataAndTheBackupAloneRestores) {
  start({"--retain", "1s"});
  const uint64_t unit = full_size() ? kMiB : kMiB / 8;
  check(::mkdir(at("tree").c_str(), 0755));
  for (uint64_t i = 0; i < 24; ++i) {
    const FileDescriptor file = open_file(at(fmt::format("tree/{}", i)), O_WRONLY | O_CREAT);
    write_at(file, i % 2 == 0 ? 0 : 9 * unit + 17, noise(i, 5 * unit));
  }
  const std::string marked = remember("marked");
  fosterfs({"mark", mount_point(), "before"});
  boost::filesystem::remove_all(at("tree"));
  for (uint64_t round = 0; round < 10; ++round) write_noise(at("big"), 100 + round, 100 * unit);

  fosterfs({"archive", "compact", mount_point()});
  EXPECT_LT(bytes_in(archive()), 220 * unit * 13 / 10);
  RecordProperty("archive_bytes", std::to_string(bytes_in(archive())));
  const std::string past = attach(image(), "at=before");
  const std::string live = remember("live");
  fosterfs({"backup", mount_point(), scratch("backup")});

  // The view keeps its files, though the archive has no more use for them.
  fosterfs({"mark", "--delete", mount_point(), "before"});
  fosterfs({"archive", "compact", mount_point()});
  EXPECT_LT(status().number("/archive/bytes"), 100 * unit * 13 / 10);
  verify_tree(marked, past);
  EXPECT_EQ(errno_of(::mkdir((past + "/new").c_str(), 0755)), EROFS);
  fosterfs({"unmount", past});
  wait_until("the old base to go", [&] { return bytes_in(archive()) < 100 * unit * 13 / 10; });

  unmount();
  must_run({program("fsck.fosterfs"), "-n", image()});
  for (const char* name : {"v.img", "v.img.log", "v.img.archive"})
    boost::filesystem::remove_all(scratch(name));
  fosterfs({"archive", "verify", scratch("backup")});
  expect_restore({scratch("backup")}, live);
  expect_restore({"--until", "before", scratch("backup")}, marked);
}

TEST_F(History, UntilAndFromLogGiveExactlyTheExpectedTree) {
  start();
  write_noise(at("first"), 1, 3 * kMiB);
  fosterfs({"sync", mount_point()});
  const std::string early = remember("early");
  std::this_thread::sleep_for(1s);  // of the points in one second, only the last is kept
  const std::string time = absl::FormatTime(absl::Now(), absl::FixedTimeZone(7200));
  check(::rename(at("first").c_str(), at("renamed").c_str()));
  write_noise(at("second"), 2, kMiB);
  verify_tree(early, attach(archive(), "at=" + time));
  const std::string archived = remember("archived");

  fosterfs({"archive", "pause", mount_point()});
  write_noise(at("third"), 3, kMiB);
  check(::fsync(open_file(at("third"), O_RDONLY).get()));
  const std::string logged = remember("logged");
  kill_daemon();
  check(::unlink(image().c_str()));

  expect_restore({"--until", time, archive()}, early);
  expect_restore({archive()}, archived);
  expect_restore({"--from-log", image() + ".log", archive()}, logged);
  expect_refusal({"fosterfs", "restore", "-f", archive(), image()}, 1, "the restore reads");
  expect_refusal({"fosterfs", "restore", "--size", "8M", archive(), scratch("n")}, 1, "too small");
  expect_refusal({"fosterfs", "restore", "--until", "2h ago", archive(), scratch("n")}, 1,
                 "which runs from 2");
  expect_refusal({"mount.fosterfs", "-o", "at=2199-01-01 00:00", archive(), mount_point()}, 32,
                 "outside the history");
  expect_refusal({"mount.fosterfs", "-o", "at=noon", archive(), mount_point()}, 32,
                 "neither a mark nor a time");
  EXPECT_FALSE(exists(scratch("n")));
}

TEST_F(History, ASecondBackupCopiesAboutWhatChanged) {
  start({"--retain", "0s"});
  const uint64_t size = full_size() ? 500 * kMiB : 50 * kMiB;
  write_noise(at("big"), 1, size);
  const std::string backup = scratch("backup");
  fosterfs({"backup", mount_point(), backup});
  const std::vector<std::string> first = names_in(backup);
  {
    const FileDescriptor file = open_file(at("big"), O_WRONLY);
    for (uint64_t at = 0; at < size; at += 100 * 16 * kKiB)
      write_at(file, at, noise(2, 16 * kKiB, at));
  }
  fosterfs({"archive", "compact", mount_point()});
  const uint64_t before = bytes_in(backup);
  fosterfs({"backup", mount_point(), backup});
  EXPECT_TRUE(std::ranges::includes(names_in(backup), first));
  EXPECT_LT(bytes_in(backup) - before, size / 50);
  RecordProperty("copied_bytes", std::to_string(bytes_in(backup) - before));
  expect_restore({backup}, mount_point());

  expect_refusal({"fosterfs", "backup", mount_point(), at("inside")}, 1, "inside the volume");
  expect_refusal({"fosterfs", "backup", mount_point(), archive()}, 1, "choose another folder");
  write_at(open_file(backup + '/' + first.front(), O_WRONLY), kMiB, "rot");
  expect_refusal({"fosterfs", "archive", "verify", backup}, 3, first.front());
  expect_refusal({"fosterfs", "restore", backup, scratch("n")}, 3, "could not be rebuilt");
}

TEST_F(History, CtrlCStopsEachLongOperationInGoodOrder) {
  start({"--retain", "0s", "--log-size", "16M"});
  write_noise(at("file"), 1, 8 * kMiB);
  const std::string before = remember("before");
  fosterfs({"backup", mount_point(), scratch("backup")});
  write_noise(at("file"), 2, 8 * kMiB);

  expect_interruption({"backup", mount_point(), scratch("backup")});
  expect_interruption({"archive", "verify", mount_point()});
  expect_interruption({"archive", "compact", mount_point()});
  expect_interruption({"restore", archive(), scratch("n")});
  expect_interruption({"replace", "--role", "archive", mount_point(), scratch("n")});
  for (const char* name : {"n", "n.log", "n.archive"}) EXPECT_FALSE(exists(scratch(name))) << name;
  expect_restore({scratch("backup")}, before);
  fosterfs({"backup", mount_point(), scratch("backup")});
  expect_restore({scratch("backup")}, mount_point());

  auto& slow = add_disk<FaultyDisk>(kGiB);
  slow.set(FaultyDisk::Fault::kSlowWrites);
  Process waiting({"env", "--default-signal=INT", program("fosterfs"), "replace", "--wait",
                   mount_point(), slow.path()});
  wait_until("the restore has begun",
             [&] { return status().text("/members/0/path") == slow.path(); });
  waiting.signal(SIGINT);
  waiting.wait();
  wait_for_state("healthy");
  unmount();
  must_run({program("fsck.fosterfs"), "-n", slow.path()});
}

TEST_F(History, AnArchiveThatIsMovedKeepsItsMarks) {
  start({"--log-size", "16M"});
  write_noise(at("file"), 1, 4 * kMiB);
  const std::string marked = remember("marked");
  fosterfs({"mark", mount_point(), "before"});
  write_noise(at("file"), 2, 4 * kMiB);
  fosterfs({"replace", "--role", "archive", mount_point(), scratch("moved")});
  EXPECT_EQ(status().state(), "healthy");
  boost::filesystem::remove_all(archive());
  verify_tree(marked, attach(image(), "at=before"));
  fosterfs({"fail", mount_point()});
  verify_noise(at("file"), 2, 4 * kMiB);
}

TEST_F(History, ArchivingIsPausedAndResumed) {
  start({"--log-size", "16M"});
  fosterfs({"archive", "pause", mount_point()});
  write_noise(at("file"), 1, kMiB);
  check(::fsync(open_file(at("file"), O_RDONLY).get()));
  EXPECT_GT(status().number("/archive/lag_bytes"), 0U);
  fosterfs({"archive", "resume", mount_point()});
  wait_until("all is archived", [&] { return status().number("/archive/lag_bytes") == 0; });
}

using HistoryAsRoot = History;

TEST_F(HistoryAsRoot, ACompactionMakesRoomForTheRunThatDidNotFit) {
  Ext4 host(add_disk<LoopDisk>(64 * kMiB).path(), scratch("host"));
  host.mount();
  must_run({program("mkfs.fosterfs"), "--size", "64M", "--log-size", "64M", "--archive",
            scratch("host/archive"), image()});
  mount("cache=8M", image());
  for (uint64_t round = 0; round < 12; ++round) {
    write_noise(at("rewritten"), round, kMiB);
    fosterfs({"sync", mount_point()});
  }
  fosterfs({"archive", "pause", mount_point()});
  write_noise(at("waiting"), 1, 8 * kMiB);
  write_noise(scratch("host/filler"), 1, free_bytes(scratch("host")) - 2 * kMiB);
  fosterfs({"archive", "set", "--retain", "1s", mount_point()});
  fosterfs({"archive", "compact", mount_point()});
  fosterfs({"sync", mount_point()});
  unmount();
}

TEST_F(History, TheLimitCostsHistoryThenWritesAndCanBeChanged) {
  start({"--archive-limit", "24M", "--log-size", "8M"});
  for (uint64_t round = 0; round < 8; ++round) write_noise(at("rewritten"), round, 8 * kMiB);
  try {
    write_noise(at("large"), 9, 60 * kMiB);
    ADD_FAILURE() << "the limit was ignored";
  } catch (const Error& error) {
    EXPECT_EQ(error.code(), ENOSPC);
  }
  EXPECT_NE(fosterfs({"status", mount_point()}).find("archive set"), std::string::npos);
  check(::unlink(at("rewritten").c_str()));
  fosterfs({"archive", "set", "--archive-limit", "0", "--retain", "2h", mount_point()});
  write_noise(at("large"), 9, 60 * kMiB);

  fosterfs({"mark", mount_point(), "a\x1b mark"});
  expect_refusal({"fosterfs", "mark", mount_point(), "a\x1b mark"}, 1, "already a mark");
  expect_refusal({"fosterfs", "mark", mount_point(), "5m ago"}, 1, "is a time");
  unmount();
  EXPECT_NE(fosterfs({"archive", "list", image()}).find("a\\x1b mark"), std::string::npos);
  fosterfs({"archive", "compact", archive()});
  mount("cache=8M", image());
  EXPECT_EQ(status().number("/archive/retain_seconds"), 7200U);
  verify_noise(at("large"), 9, 60 * kMiB);
}

}  // namespace
}  // namespace fosterfs::testing
