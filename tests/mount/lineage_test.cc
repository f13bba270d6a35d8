// Which members belong together. Those that do not share one history are refused, and each choice
// that is offered works.
#include <filesystem>

#include "fs/txn/format.h"
#include "fs/volume/volume.h"
#include "src/io/directory_store.h"
#include "src/io/file_device.h"
#include "tests/mount/mount_test.h"
#include "tests/support/manual_runtime.h"

namespace fosterfs::testing {
namespace {

// The volume in the folder "now" has the file "new", and its snapshot in "then" lacks it.
class Snapshots : public MountTest {
 protected:
  Snapshots() {
    std::filesystem::create_directory(scratch("now"));
    must_run({program("mkfs.fosterfs"), "--size", "32M", "--log-size", "16M", data});
    write_to(data, "old");
    must_run({"cp", "-a", scratch("now"), scratch("then")});
    write_to(data, "new");
  }

  void write_to(const std::string& member, const std::string& name) {
    mount("noatime", member);
    write_file(at(name), name);
    unmount();
  }

  // Overwrites members of the volume with those of the snapshot.
  void take_back(const std::vector<std::string>& names) {
    for (const std::string& name : names) {
      std::filesystem::remove_all(scratch("now/" + name));
      must_run({"cp", "-a", scratch("then/" + name), scratch("now")});
    }
  }

  std::string fingerprint() {
    return must_run({"find", scratch("now"), "-type", "f", "-exec", "cksum", "{}", "+"});
  }

  void expect_refusal(const std::vector<std::string>& choices) {
    const std::string before = fingerprint();
    const std::vector<std::pair<Command, int>> attempts = {
        {{program("mount.fosterfs"), data, mount_point()}, 32},
        {{program("mount.fosterfs"), "-o", "ro", data + ".log", mount_point()}, 32},
        {{program("fsck.fosterfs"), "-y", data}, 8},
        {{program("fosterfs"), "status", data}, 1}};
    for (const auto& [command, status] : attempts) {
      const Outcome outcome = run(command);
      EXPECT_EQ(outcome.status, status) << command.front();
      for (const std::string& choice : choices) {
        EXPECT_NE(outcome.err.find(choice), std::string::npos) << outcome.err;
      }
    }
    EXPECT_EQ(fingerprint(), before);
  }

  std::vector<std::string> names_with(const std::string& options, const std::string& member) {
    mount("noatime," + options, member);
    std::vector<std::string> names = names_in(mount_point());
    unmount();
    return names;
  }

  const std::string data = scratch("now/v");
  const std::vector<std::string> earlier{"old"};
  const std::vector<std::string> later{"new", "old"};
};

TEST_F(Snapshots, ANewerDataDeviceCanBeReadOrLeftOutAndThenReused) {
  take_back({"v.log", "v.archive"});
  expect_refusal({"-o nolog", "-o nodata"});
  EXPECT_EQ(names_with("nolog", data), later);
  EXPECT_EQ(names_with("nodata", data), earlier);
  EXPECT_EQ(names_with("nolog", data), later);

  mount("noatime", data);
  fosterfs({"replace", "--wait", mount_point(), data});
  unmount();
  EXPECT_EQ(names_with("rw", data), earlier);
  must_run({program("fsck.fosterfs"), data});
}

TEST_F(Snapshots, AnOlderLogGivesWayToANewOneOfAnySize) {
  take_back({"v.log"});
  expect_refusal({"-o nolog", "fosterfs restore", "fosterfs replace --role log"});
  must_run({"truncate", "-s", "8M", scratch("small.log")});
  fosterfs({"replace", "--role", "log", data, scratch("small.log")});
  EXPECT_EQ(stat_of(scratch("small.log")).st_size, 8 * kMiB);
  EXPECT_EQ(names_with("rw", data), later);
  must_run({program("fsck.fosterfs"), data});
}

TEST_F(Snapshots, ANewerArchiveCanBeRestoredOrLeftOut) {
  take_back({"v", "v.log"});
  expect_refusal({"fosterfs restore", "-o noarchive"});
  EXPECT_EQ(names_with("noarchive", data), earlier);
  fosterfs({"restore", "--log-size", "8M", data + ".archive", scratch("restored")});
  EXPECT_EQ(names_with("rw", scratch("restored")), later);
}

TEST_F(Snapshots, AnotherCopysArchiveServesNoPastAndRenewsALogOnlyByForce) {
  write_to(scratch("then/v"), "other");
  take_back({"v.archive"});
  expect_refusal({"another copy", "-o noarchive", "fosterfs replace --role log"});
  EXPECT_EQ(run({program("mount.fosterfs"), "-o", "at=0s ago", data, mount_point()}).status, 32);
  const Outcome restore = run({program("fosterfs"), "restore", "--from-log", data + ".log",
                               data + ".archive", scratch("restored")});
  EXPECT_NE(restore.err.find("another copy"), std::string::npos) << restore.err;

  const Outcome renewal =
      run({program("fosterfs"), "replace", "--role", "log", data, scratch("new.log")});
  EXPECT_NE(renewal.err.find("another copy"), std::string::npos) << renewal.err;
  fosterfs({"replace", "-f", "--role", "log", data, scratch("new.log")});
  EXPECT_EQ(names_with("rw", data), (std::vector<std::string>{"old", "other"}));
}

TEST_F(Snapshots, ADataDeviceThatReplacedAnotherSinceIsRefusedWithTheSameChoices) {
  mount("noatime", data);
  fosterfs({"replace", "--wait", mount_point(), scratch("now/second")});
  unmount();
  std::filesystem::rename(scratch("now/second"), data);
  take_back({"v.log", "v.archive"});
  const Outcome outcome = mount_in_background(data, mount_point());
  EXPECT_NE(outcome.err.find("-o nodata"), std::string::npos) << outcome.err;
  EXPECT_EQ(names_with("nolog", data), later);
  EXPECT_EQ(names_with("nodata", data), earlier);
}

// A planned replace of "old" by "new" that a crash has cut short, in the folder "before".
class HalfReplaced : public MountTest {
 protected:
  HalfReplaced() {
    std::filesystem::create_directory(scratch("before"));
    const std::string old = scratch("before/old");
    must_run({program("mkfs.fosterfs"), "--size", "32M", "--log-size", "8M", old});
    mount("noatime", old);
    write_noise(at("file"), 1, 2 * kMiB);
    unmount();
    create_image(scratch("before/new"), 32 * kMiB, /*preallocate=*/false);
    // Its jobs never run, so the restore does not begin.
    ManualRuntime manual;
    Volume volume({.data = open_device(old, {}),
                   .log = open_device(old + ".log", {}),
                   .archive = open_directory_store(old + ".archive", {})},
                  {.cache_bytes = kMinCacheBytes, .find_refs = txn::data_refs}, manual.runtime());
    volume.replace_data(open_device(scratch("before/new"), {}));
  }

  // Only a volume that has found the former device can return to it.
  void expect_both_found(const std::string& folder, const std::string& named) {
    const std::string member = scratch(folder + '/' + named);
    const Outcome looked = run({program("fosterfs"), "status", "--json", member});
    EXPECT_EQ(looked.err.find("stale"), std::string::npos) << looked.err;
    EXPECT_EQ(Status(looked.out).text("/members/0/state"), "restoring");
    must_run({program("fsck.fosterfs"), member});

    std::filesystem::remove(scratch(folder + "/new"));
    mount("noatime", scratch(folder + "/old.log"));
    EXPECT_EQ(status().state(), "healthy");
    EXPECT_EQ(status().text("/members/0/path"), scratch(folder + "/old"));
    verify_noise(at("file"), 1, 2 * kMiB);
    unmount();
  }
};

TEST_F(HalfReplaced, TheFormerDeviceLeadsToTheVolume) { expect_both_found("before", "old"); }

TEST_F(HalfReplaced, BothDevicesAreFoundAfterAMove) {
  std::filesystem::rename(scratch("before"), scratch("after"));
  expect_both_found("after", "new");
}

TEST_F(HalfReplaced, ACopyUsesItsOwnFormerDevice) {
  must_run({"cp", "-a", scratch("before"), scratch("copy")});
  expect_both_found("copy", "old");
}

TEST_F(HalfReplaced, AMountByTheFormerDeviceFinishesTheReplace) {
  mount("noatime", scratch("before/old"));
  wait_for_state("healthy");
  EXPECT_EQ(status().text("/members/0/path"), scratch("before/new"));
  verify_noise(at("file"), 1, 2 * kMiB);
}

}  // namespace
}  // namespace fosterfs::testing
