// Giving a volume new members by their paths.
#include <fcntl.h>
#include <unistd.h>

#include <thread>

#include "fs/control/member_changes.h"
#include "fs/host/paths.h"
#include "src/io/file_descriptor.h"
#include "src/io/file_device.h"
#include "tests/src/faulty_file.h"
#include "tests/support/errors.h"
#include "tests/support/test_volume.h"
#include "tests/tools/workshop.h"
#include "tools/members/open.h"
#include "wal/membership.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

std::vector<DataRef> no_refs(KeyView /*key*/, ByteView /*value*/) { return {}; }

VolumeOptions small_options() { return {.cache_bytes = kMinCacheBytes, .find_refs = no_refs}; }

ControlRequest replacing(Role role, const std::string& path, bool force = false) {
  return {.command = ControlCommand::kReplace, .path = path, .force = force, .role = role};
}

void put_something(Volume& volume) {
  Batch batch;
  batch.put("something", Bytes(10));
  volume.store().commit(std::move(batch));
}

class Replace : public Workshop {
 protected:
  Volume open(const std::string& member) {
    return {open_members({path(member)}, {}, manual_.events), small_options(), manual_.runtime()};
  }

  ManualRuntime manual_;
  MemberOptions options_{.mount_point = path("mnt")};
};

TEST_F(Replace, TheFailedDataDeviceTakesItsOwnPlace) {
  mkfs("v");
  {
    Volume volume = open("v");
    put_something(volume);
    MemberChanges changes(volume, options_);
    const ControlRequest request = replacing(Role::kData, path("v"), /*force=*/true);
    EXPECT_EQ(error_of([&] { changes.carry_out(request); }).code(), EINVAL) << "it still works";
    changes.carry_out({.command = ControlCommand::kFail});
    must("head -c 8M /dev/zero > v; mkswap v");
    EXPECT_EQ(error_of([&] { changes.carry_out(replacing(Role::kData, path("v"))); }).code(),
              EEXIST);
    changes.carry_out(request);
    manual_.scheduler.run_for(1min);
    volume.close();
  }
  Volume volume = open("v");
  EXPECT_TRUE(volume.store().get("something"));
  EXPECT_EQ(volume.status().state, VolumeState::kHealthy);
  EXPECT_EQ(volume.status().pages_rebuilt + volume.status().pages_repaired, 0U);
}

TEST_F(Replace, ANewMemberStaysIfTheLogNamesItThoughTheLogFailed) {
  for (const Role role : {Role::kData, Role::kArchive}) {
    for (int step = 0;; ++step) {
      const std::string place = path(fmt::format("{}{}", role_name(role), step));
      TestVolume test({.volume = small_options()});
      int writes = 0;
      test.log->set_hook([&](const Io& io) {
        if (io.mutates() && writes++ == step) fail(EIO, "injected");
      });
      MemberChanges changes(test.volume(), options_);
      if (error_of([&] { changes.carry_out(replacing(role, place)); }).code() == 0) break;
      if (wal::Membership(*test.log).current().member(role).path != place) continue;
      EXPECT_NE(path_kind(place), PathKind::kMissing) << place;
    }
  }
}

using ReplaceThreads = Replace;

TEST_F(ReplaceThreads, AnArchiveWhosePathHangsCanBeReplaced) {
  const FaultyFile host;
  TestVolume test({.volume = small_options()});
  test.close();
  const auto original = test.archive;
  test.archive = std::make_shared<MemoryStore>(parent_of(host.path()) + "/archive");
  test.archive->roll_back(*original);
  test.open();
  test.archive->die(ETIMEDOUT);

  // Its one thread then answers nothing else.
  const FileDescriptor file(::open(host.path().c_str(), O_WRONLY | O_CLOEXEC));
  host->hold = true;
  const std::jthread blocker([&] { ::fsync(file.get()); });
  while (host->flushes == 0) std::this_thread::yield();

  options_.io_timeout = 2s;
  MemberChanges changes(test.volume(), options_);
  const Error error = error_of([&] { changes.carry_out(replacing(Role::kArchive, path("new"))); });
  host->hold = false;
  EXPECT_EQ(error.code(), 0) << error.what();
  EXPECT_EQ(test.status().members.back().member.path, path("new"));
}

using LogRenewal = Replace;

TEST_F(LogRenewal, AnOldBackupOverwritesNewerDataOnlyByForce) {
  mkfs("v");
  must("fosterfs backup v backup");
  {
    Volume volume = open("v");
    put_something(volume);
    volume.close();
  }
  must("rm -r v.archive; mv backup v.archive");
  // Whatever else calls for -f must not hide that.
  for (const char* change : {"true", "rm v.log", "truncate -s 8M new; mkswap new"}) {
    must(change);
    expect_untouched("fosterfs replace --role log v new", 1, "-o nolog");
  }
  must("fosterfs replace -f --role log v new");
  EXPECT_FALSE(open("v").store().get("something"));
}

TEST_F(LogRenewal, NeedsNoForceAfterACleanUnmountIfTheLogIsGone) {
  for (const char* loss : {"rm v.log", ": > v.log"}) {
    mkfs("v");
    must(fmt::format("{}; fosterfs replace --role log v new; rm -r v v.* new", loss));
  }
}

TEST_F(LogRenewal, LogsThatExistAreGivenUpOnlyByForce) {
  mkfs("--log a --log b v");
  for (const char* half : {"a", "b"}) {
    wal::Membership(*open_device(path(half), {})).update([](Superblock&) {});
  }
  expect_untouched("fosterfs replace --role log v new", 1, "-f gives up");

  must(": > a");
  for (uint64_t at = 0; at < kSuperblockArea; at += kSuperblockArea / 2) {
    must(fmt::format("echo damage | dd of=b bs=1 seek={} conv=notrunc", at + 40));
  }
  expect_untouched("fosterfs replace --role log v new", 1, "-f gives up");
  must("fosterfs replace -f --role log v new");
}

}  // namespace
}  // namespace fosterfs::testing
