// Members that went back to a snapshot, or come from another copy of the volume.
#include "fs/members/lineage.h"

#include "archive/backup/backup.h"
#include "fs/history/past.h"
#include "fs/members/lineage_check.h"
#include "fs/offline/lost_log.h"
#include "tests/fs/engine/fixture.h"
#include "wal/membership.h"

namespace fosterfs::testing {
namespace {

using enum Kinship;

TEST(Kinship, FollowsFromStampsEpochsAndLsns) {
  const MountStamp first{1, 11, Lsn(100)};
  const MountStamp second{2, 22, Lsn(200)};
  const MountStamp other_second{2, 23, Lsn(200)};
  const MountStamp fourth{4, 44, Lsn(400)};
  const Standing log{2, {first, second}, Lsn(300)};
  Superblock long_lived;
  for (long_lived.epoch = 1; long_lived.epoch < 100; ++long_lived.epoch) {
    add_stamp(long_lived, 11 * long_lived.epoch, Lsn(100 * long_lived.epoch));
  }
  struct Row {
    const char* what;
    Standing member;
    Standing reference;
    Kinship wanted;
  };
  const std::vector<Row> rows = {
      {"the same", log, log, kFits},
      {"behind in the same mount", {2, {first, second}, Lsn(250)}, log, kFits},
      {"a mount behind", {1, {first}, Lsn(200)}, log, kFits},
      {"a shorter memory", {2, {second}, Lsn(300)}, log, kFits},
      {"ahead in the same mount", {2, {first, second}, Lsn(301)}, log, kNewer},
      {"a mount ahead", log, {1, {first}, Lsn(200)}, kNewer},
      {"another nonce", {2, {first, other_second}, Lsn(300)}, log, kParted},
      {"another nonce, and ahead", {4, {other_second, fourth}}, log, kParted},
      {"a stamp for an epoch that had none", log, {4, {first, fourth}, Lsn(500)}, kParted},
      {"went on in a mount that the reference left", {1, {first}, Lsn(201)}, log, kParted},
      {"left a mount in which the reference went on", log, {1, {first}, Lsn(201)}, kParted},
      {"format 1 has dropped the reference's stamps", log, {3, {}, Lsn(400)}, kFits},
      {"and it was mounted again", log, {4, {fourth}, Lsn(500)}, kFits},
      {"no stamps, behind", {0, {}, Lsn(100)}, {3, {}, Lsn(400)}, kFits},
      {"no stamps, a later LSN", {0, {}, Lsn(401)}, {3, {}, Lsn(400)}, kNewer},
      {"no stamps, a later epoch", {4}, {3, {}, Lsn(400)}, kNewer},
      {"no stamps, past the first", {0, {}, Lsn(150)}, log, kParted},
      {"the reference's end is unknown", log, {2, {first, second}}, kFits},
      {"as old as is remembered", {52, {{52, 572, Lsn(5200)}}}, Standing::of(long_lived), kFits},
      {"older", log, Standing::of(long_lived), kForgotten},
  };
  for (const Row& row : rows) EXPECT_EQ(kinship(row.member, row.reference), row.wanted) << row.what;
}

// All members of a volume, as they were at one moment.
struct Copy {
  explicit Copy(const TestVolume& test)
      : data(test.data->clone()), log(test.log->clone()), archive(test.archive->clone()) {}

  void put_into(TestVolume& test) const {
    test.kill();
    test.data = data->clone();
    test.log = log->clone();
    test.archive = archive->clone();
  }

  std::shared_ptr<MemoryDevice> data;
  std::shared_ptr<MemoryDevice> log;
  std::shared_ptr<MemoryStore> archive;
};

enum class Taken : uint8_t { kUnmounted, kCrashed, kMounted };

// Leaves the volume open.
Copy take_copy(TestVolume& test, Taken when) {
  for (uint64_t i = 0; i < 200; ++i) put(test.store(), numbered(i), pattern(i, 100));
  test.run_background();
  put(test.store(), "last", {1});
  test.store().make_durable();
  if (when == Taken::kUnmounted) test.close();
  if (when == Taken::kCrashed) test.kill();
  Copy copy(test);
  if (when != Taken::kMounted) test.open();
  return copy;
}

// Two copies that do this with different seeds issue the same LSNs.
Copy change_and_close(TestVolume& test, uint64_t seed) {
  put(test.store(), numbered(100), pattern(seed, 100));
  test.close();
  return Copy(test);
}

// The text of the refusal, which must be the same for readers, and must have changed nothing.
std::string refusal(TestVolume& test) {
  const IoHook forbid = [](const Io& io) { EXPECT_FALSE(io.mutates()); };
  const std::vector<MemoryMember*> members{test.data.get(), test.log.get(), test.archive.get()};
  for (MemoryMember* member : members) member->set_hook(forbid);
  test.options.volume.read_only = true;
  const Error for_readers = error_of([&] { test.open(); });
  test.options.volume.read_only = false;
  const Error error = error_of([&] { test.open(); });
  for (MemoryMember* member : members) member->set_hook({});
  EXPECT_EQ(error.code(), ESTALE) << error.what();
  EXPECT_STREQ(for_readers.what(), error.what());
  return error.what();
}

bool mentions(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

// As format 1 would have left the device.
void drop_stamps(MemoryDevice& device) {
  Superblock super = read_superblock(device).newest;
  super.lineage.clear();
  if (super.role == Role::kData) {
    super.epoch = 0;
    super.sequence = 1;
    device.poke(32 * kKiB, Bytes(kPageSize));
  }
  write_superblock(device, super);
}

class Lineage : public ::testing::TestWithParam<Taken> {
 protected:
  // The volume and its copy, after each was changed.
  std::pair<Copy, Copy> part() {
    Copy ours = change_and_close(test, 1);
    earlier.put_into(test);
    test.open();
    return {std::move(ours), change_and_close(test, 2)};
  }

  TestVolume test;
  const Copy earlier = take_copy(test, GetParam());
};

TEST_P(Lineage, EveryMixWithAnOlderLogIsRefused) {
  const Copy later = change_and_close(test, 1);
  earlier.put_into(test);
  test.data = later.data;
  EXPECT_TRUE(mentions(refusal(test), "-o nodata"));
  test.archive = later.archive;
  EXPECT_TRUE(mentions(refusal(test), "replace --role log"));
  test.data = earlier.data;
  EXPECT_TRUE(mentions(refusal(test), "-o noarchive"));
}

TEST_P(Lineage, AnOlderLogIsRefusedWithoutStampsToo) {
  const Copy later = change_and_close(test, 1);
  earlier.put_into(test);
  test.data = later.data;
  drop_stamps(*test.data);
  drop_stamps(*test.log);
  EXPECT_TRUE(mentions(refusal(test), "is older than the data device"));
}

TEST_P(Lineage, AnOlderLogIsRefusedBeforeTheRootsShowIt) {
  const Bytes roots = test.data->peek(kSuperblockArea, 2 * kPageSize);
  const Copy later = change_and_close(test, 1);
  later.data->poke(kSuperblockArea, roots);
  earlier.put_into(test);
  test.data = later.data;
  EXPECT_TRUE(mentions(refusal(test), "is older than the data device"));
}

TEST_P(Lineage, EachCopyWorksAndNoMixOfThemDoes) {
  const auto [ours, theirs] = part();
  for (const auto& [own, other] : {std::tie(ours, theirs), std::tie(theirs, ours)}) {
    own.put_into(test);
    test.data = other.data;
    EXPECT_TRUE(mentions(refusal(test), "another copy of the volume than the data device"));
    own.put_into(test);
    test.archive = other.archive;
    EXPECT_TRUE(mentions(refusal(test), "another copy of the volume than the archive"));
    own.put_into(test);
    test.open();
    EXPECT_TRUE(is_sound(test));
  }
}

TEST_P(Lineage, AnotherCopysDataDeviceIsNotServedHoweverLongAgoTheyParted) {
  const auto [ours, theirs] = part();
  ours.put_into(test);
  for (size_t mounts = 0; mounts <= max_mount_stamps(Role::kLog); ++mounts) {
    test.open();
    put(test.store(), "mounts", pattern(mounts, 10));
    test.close();
  }
  test.data = theirs.data;
  test.data->set_hook([](const Io& io) { EXPECT_FALSE(io.mutates()); });
  test.open();
  EXPECT_EQ(contents(test.store()).at(numbered(100)), pattern(1, 100));
  EXPECT_EQ(test.status().state, VolumeState::kDegraded);
}

TEST_P(Lineage, NoPassingErrorOrShortageLetsAnotherCopysDeviceThrough) {
  const auto [ours, theirs] = part();
  for (const int code : {EIO, ENOMEM}) {
    for (int failing = 0; failing < 12; ++failing) {
      const IoHook fail_once = [code, left = std::make_shared<int>(failing)](const Io& io) {
        EXPECT_FALSE(io.mutates());
        if ((*left)-- == 0) fail(code, "a test");
      };
      ours.put_into(test);
      test.data = theirs.data->clone();
      test.data->set_hook(fail_once);
      EXPECT_NE(error_of([&] { test.open(); }).code(), 0) << failing;
    }
  }
}

TEST_P(Lineage, AnOlderDataDeviceIsRepaired) {
  change_and_close(test, 1);
  test.open();
  test.close();
  test.data = earlier.data;
  test.open();
  EXPECT_EQ(contents(test.store()).at(numbered(100)), pattern(1, 100));
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  EXPECT_GT(test.status().pages_repaired, 0U);
}

TEST_P(Lineage, ALogWhoseStampsWereDroppedGoesOn) {
  change_and_close(test, 1);
  drop_stamps(*test.log);
  for (int mounts = 0; mounts < 2; ++mounts) {
    test.open();
    EXPECT_EQ(test.status().state, VolumeState::kHealthy);
    change_and_close(test, 2);
  }
}

TEST_P(Lineage, AnotherCopysMembersFeedNoRestoreRenewalOrBackup) {
  const auto [ours, theirs] = part();
  archive::Snapshot snapshot(ours.archive);
  EXPECT_NO_THROW(require_log_tail(snapshot, *ours.log));
  EXPECT_TRUE(
      mentions(error_of([&] { require_log_tail(snapshot, *theirs.log); }).what(), "another copy"));

  EXPECT_FALSE(LogRenewal(*ours.data, ours.archive, test.runtime()).data_is_ahead());
  EXPECT_TRUE(LogRenewal(*theirs.data, ours.archive, test.runtime()).data_has_parted());
  EXPECT_TRUE(LogRenewal(*ours.data, theirs.archive, test.runtime()).data_has_parted());

  EXPECT_NO_THROW(require_backup_of(snapshot.archive(), *earlier.archive));
  EXPECT_EQ(error_of([&] { require_backup_of(snapshot.archive(), *theirs.archive); }).code(),
            EEXIST);
}

TEST_P(Lineage, ARenewalOverAnotherCopysDataDeviceSurvivesACrashAtAnyIo) {
  const auto [ours, theirs] = part();
  for (uint64_t ios = 0, finished = 0; finished == 0; ++ios) {
    ours.put_into(test);
    test.data = theirs.data->clone();
    test.log = std::make_shared<MemoryDevice>("new log", 8 * kMiB);
    LogRenewal renewal(*test.data, test.archive, test.runtime());
    {
      PowerSupply power({test.data.get(), test.log.get()});
      power.cut_after(ios);
      finished = error_of([&] { renewal.run(*test.log, 9); }).code() == 0 ? 1 : 0;
      power.restore(kLoseUnflushed);
    }
    if (error_of([&] { read_superblock(*test.log); }).code() != 0) continue;
    test.open();
    test.run_background();
    test.reopen();
    EXPECT_EQ(contents(test.store()).at(numbered(100)), pattern(1, 100));
  }
}

INSTANTIATE_TEST_SUITE_P(Copy, Lineage,
                         ::testing::Values(Taken::kUnmounted, Taken::kCrashed, Taken::kMounted));

TEST(MirrorLineage, HalvesOfTwoCopiesAreRefusedAndAnOlderHalfIsNot) {
  for (const bool remounted : {false, true}) {
    TestVolume test;
    const auto mirror = std::make_shared<MemoryDevice>("mirror", 8 * kMiB);
    test.volume().replace_log(mirror, {.add = true});
    const Copy theirs(test);
    const auto their_mirror = mirror->clone();
    const auto older_mirror = mirror->clone();
    const auto use = [&](const Members& members, uint8_t value) {
      Volume volume(members, test.options.volume, test.runtime());
      put(volume.store(), "key", {value});
      volume.close();
    };
    change_and_close(test, 1);
    if (remounted) use({test.data, test.log, test.archive, "", {mirror}}, 1);
    use({theirs.data, theirs.log, theirs.archive, "", {their_mirror}}, 2);

    const Error error =
        error_of([&] { use({test.data, test.log, test.archive, "", {their_mirror}}, 3); });
    EXPECT_TRUE(mentions(error.what(), "another copy of the volume than its mirror"))
        << error.what();
    EXPECT_NO_THROW(use({test.data, test.log, test.archive, "", {older_mirror}}, 3));
  }
}

TEST(LostLog, ASmallerLogWillDoAndIssuesNoLsnAgain) {
  TestVolume test({.log_bytes = 64 * kMiB});
  fill(test.store(), 0, 2);
  test.close();
  const Copy earlier(test);
  // As many laps as that many mounts would skip, which no other member has heard of.
  wal::Membership(*test.log).update([](Superblock& volume) { volume.epoch += 1000; });
  test.open();
  put(test.store(), "lost", {1});
  const Lsn issued = test.store().end_lsn();
  earlier.put_into(test);

  LogRenewal renewal(*test.data, test.archive, test.runtime());
  MemoryDevice tiny("tiny", (8 * kMiB) - kPageSize);
  EXPECT_EQ(error_of([&] { renewal.run(tiny, 9); }).code(), EINVAL);
  test.log = std::make_shared<MemoryDevice>("small", 8 * kMiB);
  renewal.run(*test.log, 9);
  test.open();
  put(test.store(), "later", {1});
  EXPECT_GT(test.store().end_lsn(), issued);
  fill(test.store(), 2, 40);
  test.crash(kKeepUnflushed);
  EXPECT_TRUE(is_filled(test.store(), 0, 30));
}

TEST(RenewalLineage, AnArchiveThatWasStillCatchingUpAfterACrashIsAccepted) {
  TestVolume test({.volume = {.cache_bytes = kMinCacheBytes, .archive = {.sort_records = 100}}});
  for (uint64_t blob = 0; blob < 4; ++blob) {
    fill(test.store(), blob, 1);
    test.store().make_durable();
  }
  const Lsn crashed_at = test.store().end_lsn();
  test.crash();
  const uint64_t archived = test.status().archive.end_lsn;
  test.scheduler().run("archive");
  ASSERT_GT(test.status().archive.end_lsn, archived);
  ASSERT_LT(test.status().archive.end_lsn, crashed_at.value());
  test.kill();

  test.log = std::make_shared<MemoryDevice>("new log", 8 * kMiB);
  LogRenewal(*test.data, test.archive, test.runtime()).run(*test.log, 9);
  test.open();
  EXPECT_TRUE(is_filled(test.store(), 0, 1));
}

TEST(MountLineage, OnlyTheNewestRunIsRead) {
  TestVolume test;
  for (uint64_t i = 0; i < 5; ++i) {
    put(test.store(), numbered(i), {1});
    test.reopen();
  }
  ASSERT_GE(test.status().archive.runs, 5U);
  test.close();
  std::set<std::string> read;
  test.archive->set_hook([&](const Io& io) {
    if (io.kind == IoKind::kRead && io.name.starts_with("run")) read.insert(io.name);
  });
  test.open();
  test.archive->set_hook({});
  EXPECT_EQ(read.size(), 1U);
}

TEST(FormerLineage, AFormerDataDeviceThatIsNewerThanTheLogIsLeftAlone) {
  TestVolume test;
  const auto former = test.data;
  put(test.store(), "key", {1});
  test.replace_data();
  test.kill();
  const Copy earlier(test);
  Members members{test.data, test.log, test.archive};
  members.open_former = [former](const Member&, bool) { return std::shared_ptr<Device>(former); };
  const auto open = [&] { const Volume volume(members, test.options.volume, test.runtime()); };
  open();
  EXPECT_FALSE(test.events().contains("does not share the history"));

  members.data = earlier.data;
  members.log = earlier.log;
  members.archive = earlier.archive;
  former->set_hook([](const Io& io) { EXPECT_FALSE(io.mutates()); });
  open();
  EXPECT_TRUE(test.events().contains("does not share the history"));
}

constexpr std::array kInvented{NamedFeature{Features::read_only_compatible(30), "invented"}};

TEST(Upgrade, AFeatureIsDurableOnEachMemberAndKeepsWritersOutThatDoNotKnowIt) {
  TestVolume test;
  put(test.store(), "key", {1});
  test.volume().sync();
  EXPECT_EQ(test.volume().upgrade_format(), std::vector<std::string>());
  EXPECT_EQ(test.volume().upgrade_format(kInvented), std::vector<std::string>{"invented"});
  EXPECT_EQ(test.volume().upgrade_format(kInvented), std::vector<std::string>());
  EXPECT_EQ(error_of([&] { test.crash(); }).code(), ENOTSUP);
  EXPECT_EQ(error_of([&] { LogRenewal(*test.data, test.archive, test.runtime()); }).code(),
            ENOTSUP);
  EXPECT_TRUE(read_superblock(*test.data).newest.features.contains(kInvented[0].feature));
  EXPECT_TRUE(archive::read_identity(*test.archive).features.contains(kInvented[0].feature));
  const archive::Archive source(*test.archive, archive::Access::kReadOnly);
  EXPECT_EQ(error_of([&] { require_backup_of(source, *test.archive->clone()); }).code(), ENOTSUP);

  test.options.volume.read_only = true;
  test.open();
  EXPECT_EQ(contents(test.store()), (Contents{{"key", {1}}}));
  EXPECT_EQ(std::ranges::count(test.status().features, "read-only-compatible-30"), 1);
  EXPECT_EQ(error_of([&] { test.volume().upgrade_format(); }).code(), EROFS);
}

}  // namespace
}  // namespace fosterfs::testing
