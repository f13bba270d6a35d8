// No copy is let go while it may be the only good one.
#include <gtest/gtest.h>

#include "archive/archive.h"
#include "fs/history/history.h"
#include "tests/fs/engine/fixture.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

// More than the log holds, so that only the archive and the device have the first ones.
constexpr uint64_t kBlobs = 40;

class LastCopy : public ::testing::Test {
 protected:
  LastCopy() {
    fill(test.store(), 0, kBlobs);
    test.volume().history().add_mark("kept");
    test.reopen();
  }

  VolumeState state() const { return test.status().state; }
  Member data_member() const { return test.status().members.front().member; }

  std::string first_large_run() const {
    for (const std::string& name : test.archive->list()) {
      if (test.archive->peek(name).size() > kMiB) return name;
    }
    throw std::logic_error("the archive has no large run");
  }

  // Nobody knows of it until that part is read.
  void damage_archive() const { test.archive->flip_bit(first_large_run(), 500 * kKiB); }

  void find_damage() {
    archive::Verification progress;
    while (test.volume().verify_archive(progress)) {
    }
    ASSERT_EQ(test.status().archive.damaged, 1U);
  }

  void restore_alone() {
    for (int step = 0; step < 1000 && state() == VolumeState::kRestoring; ++step) {
      test.scheduler().run("restore");
    }
  }

  void expect_device_holds_everything(uint64_t blobs = kBlobs) {
    test.reopen();
    test.archive->die();
    EXPECT_TRUE(is_filled(test.store(), 0, blobs));
    EXPECT_EQ(test.status().pages_repaired + test.status().pages_rebuilt, 0U);
    test.archive->revive();
  }

  TestVolume test{{.volume = {.cache_bytes = kMinCacheBytes,
                              .warm_restart = false,
                              .restore = {.swept_segments = 1},
                              .find_refs = find_blob_refs}}};
};

TEST_F(LastCopy, TheLossOfAnyMemberShowsOnAnIdleVolume) {
  test.run_background();
  for (const Role role : {Role::kArchive, Role::kLog}) {
    ASSERT_EQ(state(), VolumeState::kHealthy);
    role == Role::kArchive ? test.archive->die() : test.log->die();
    test.scheduler().run_for(5s);
    EXPECT_NE(state(), VolumeState::kHealthy);
    test.archive->revive();
    test.scheduler().run_for(5s);
  }
}

TEST_F(LastCopy, AMemberThatHangsShowsBeforeItsTimeout) {
  test.run_background();
  std::optional<VolumeState> seen;
  test.archive->set_hook([&](const Io&) {
    test.clock().advance(7s);
    if (!seen) seen = state();
  });
  test.scheduler().run("probe-archive");
  test.archive->set_hook({});
  EXPECT_EQ(seen, VolumeState::kDegraded);
  EXPECT_EQ(state(), VolumeState::kHealthy);
}

TEST_F(LastCopy, AnArchiveThatHasJustDiedStopsBothCommands) {
  test.archive->die();
  EXPECT_EQ(error_of([&] { test.volume().fail_data("a test"); }).code(), EBUSY);
  const auto spare = std::make_shared<MemoryDevice>("spare", test.data->size());
  EXPECT_EQ(error_of([&] { test.volume().replace_data(spare); }).code(), EBUSY);
  EXPECT_EQ(data_member().state, MemberState::kCurrent);
}

TEST_F(LastCopy, APlannedReplaceTakesFromTheOldDeviceWhatTheArchiveLacks) {
  damage_archive();
  const auto old = test.data;
  test.replace_data();
  restore_alone();
  old->die(ENODEV);
  EXPECT_EQ(test.status().pages_lost, 0U);
  EXPECT_FALSE(test.status().former_data);
  expect_device_holds_everything();
}

TEST_F(LastCopy, APlannedReplaceOutlivesTheArchiveAndACrash) {
  test.replace_data();
  test.scheduler().run("restore");
  fill(test.store(), kBlobs, 4);
  test.store().make_durable();
  test.crash();
  ASSERT_EQ(test.status().former_data->state, MemberState::kCurrent);
  test.archive->die();
  EXPECT_TRUE(is_filled(test.store(), 0, kBlobs + 4));
  test.run_background();
  EXPECT_EQ(data_member().state, MemberState::kCurrent);
  test.archive->revive();
  expect_device_holds_everything(kBlobs + 4);
}

TEST_F(LastCopy, ACancelOrTheSuccessorsLossReturnsToADeviceThatMissedNothing) {
  uint64_t blobs = kBlobs;
  for (const std::string how : {"cancel", "death", "unplugged"}) {
    SCOPED_TRACE(how);
    const auto old = test.data;
    const uint64_t size = test.status().total_bytes;
    test.data = std::make_shared<MemoryDevice>(how, old->size() / 4 * 3);
    test.formers.push_back(old);
    test.volume().replace_data(test.data);
    test.scheduler().run("restore");
    fill(test.store(), blobs, 20);
    blobs += 20;
    if (how == "cancel") test.volume().cancel_replace();
    if (how == "death") test.data->die();
    if (how == "unplugged") {
      test.data = nullptr;
      test.reopen();
      EXPECT_EQ(test.status().total_bytes, size);
    }
    test.scheduler().run("probe-data");
    EXPECT_EQ(state(), VolumeState::kHealthy);
    EXPECT_EQ(data_member().path, old->path());
    test.data = old;
    expect_device_holds_everything(blobs);
    EXPECT_EQ(test.status().total_bytes, size);
  }
}

TEST_F(LastCopy, APlannedReplaceGoesOnFromTheArchiveIfTheOldDeviceDies) {
  const auto old = test.data;
  test.replace_data();
  old->die(ENODEV);
  fill(test.store(), kBlobs, 20);
  test.run_background();
  EXPECT_EQ(state(), VolumeState::kHealthy);
  expect_device_holds_everything(kBlobs + 20);
}

TEST_F(LastCopy, FailFirstFindsAndMendsTheArchivesDamage) {
  damage_archive();
  test.volume().fail_data("a test");
  test.data->die(ENODEV);
  test.reopen();
  EXPECT_TRUE(is_filled(test.store(), 0, kBlobs));
}

TEST_F(LastCopy, ADeviceThatErrsIsKeptWhileTheArchiveIsKnownToBeDamaged) {
  damage_archive();
  find_damage();
  int failures = 0;
  test.data->set_hook([&](const Io& io) {
    if (io.kind == IoKind::kWrite && ++failures == 1) fail(EIO, "data: the write failed");
  });
  fill(test.store(), kBlobs, 4);
  for (int step = 0; step < 20; ++step, test.clock().advance(1s)) test.scheduler().run("clean");
  test.data->set_hook({});
  ASSERT_GT(failures, 1);
  EXPECT_EQ(data_member().state, MemberState::kCurrent);
  EXPECT_EQ(test.status().members.front().problem, "");
  expect_device_holds_everything(kBlobs + 4);
}

TEST_F(LastCopy, WritesThatAFailedFlushMayHaveLostAreMadeAgain) {
  damage_archive();
  find_damage();
  bool has_failed = false;
  test.data->drop_writes(true);
  test.data->set_hook([&](const Io& io) {
    if (io.kind != IoKind::kFlush || std::exchange(has_failed, true)) return;
    test.data->drop_writes(false);
    fail(EIO, "data: the flush failed");
  });
  fill(test.store(), kBlobs, 4);
  for (int step = 0; step < 20; ++step, test.clock().advance(1s)) test.scheduler().run("clean");
  test.data->set_hook({});
  ASSERT_TRUE(has_failed);
  expect_device_holds_everything(kBlobs + 4);
}

TEST_F(LastCopy, ADeviceThatWasGivenUpStillGivesWhatTheArchiveTurnsOutToLack) {
  damage_archive();
  test.data->die();
  test.scheduler().run("probe-data");
  ASSERT_EQ(data_member().state, MemberState::kFailed);
  test.data->revive();
  const uint64_t written = test.data->stats().bytes_written;
  test.reopen();
  EXPECT_TRUE(is_filled(test.store(), 0, kBlobs));
  const auto old = test.data;
  test.replace_data();
  restore_alone();
  EXPECT_EQ(old->stats().bytes_written, written);
  EXPECT_GT(test.status().restore.pages_unverified, 0U);
  old->die(ENODEV);
  expect_device_holds_everything();
  test.run_background();
  EXPECT_FALSE(test.status().former_data);
}

TEST_F(LastCopy, ADeviceThatReturnsAfterTheRestoreStillGivesWhatThatHadToLeaveOut) {
  damage_archive();
  const auto old = test.data;
  old->die(ENODEV);
  test.scheduler().run("probe-data");
  test.replace_data();
  test.run_background();
  ASSERT_EQ(data_member().state, MemberState::kCurrent);
  ASSERT_GT(test.status().pages_lost, 0U);
  old->revive();
  test.reopen();
  EXPECT_TRUE(is_filled(test.store(), 0, kBlobs));
}

TEST_F(LastCopy, AnArchiveThatAMendLeftWithoutSomePagesIsNoCopyUntilItHasThemOrTheyAreDeleted) {
  for (const bool they_return : {true, false}) {
    SCOPED_TRACE(they_return);
    const PageId page = blob_refs(test.store(), 0).front().page;
    test.data->flip_bit(page.value() * kPageSize);
    for (const std::string& name : test.archive->list()) {
      if (test.archive->peek(name).size() > 100 * kKiB) test.archive->poke(name, Bytes(9));
    }
    test.run_background();
    test.crash();
    EXPECT_EQ(state(), VolumeState::kDegraded);
    EXPECT_EQ(error_of([&] { test.volume().fail_data("a test"); }).code(), EBUSY);
    if (they_return) {
      test.data->flip_bit(page.value() * kPageSize);
      test.crash();
    } else {
      erase_blob(test.store(), 0);
    }
    test.run_background();
    ASSERT_EQ(state(), VolumeState::kHealthy) << test.events().text();
    if (they_return) {
      EXPECT_EQ(archive::Archive(*test.archive, archive::Access::kReadOnly)
                    .chain(page, Lsn::max())
                    .size(),
                1U);
    }
  }
}

TEST_F(LastCopy, BothCopiesFailingAtOnceLeavesBothListed) {
  test.archive->die();
  test.data->die(ENODEV);
  test.scheduler().run("probe-data");
  EXPECT_EQ(state(), VolumeState::kFailed);
  test.archive->revive();
  test.data->revive();
  test.crash();
  EXPECT_EQ(state(), VolumeState::kHealthy);
}

TEST_F(LastCopy, AReplaceOfTheArchiveKeepsAPageThatOnlyItHolds) {
  const PageId bad = blob_refs(test.store(), kBlobs / 2).front().page;
  test.data->flip_bit(bad.value() * kPageSize);
  damage_archive();
  const auto successor = std::make_shared<MemoryStore>("successor");
  test.volume().replace_archive(successor);
  test.archive->die();
  test.run_background();
  EXPECT_TRUE(is_filled(test.store(), 0, kBlobs));
  EXPECT_EQ(archive::Archive(*successor, archive::Access::kReadOnly).marks().size(), 1U);
}

// The archive can be read, but neither mended nor moved.
class UnmendableArchive : public LastCopy {
 protected:
  UnmendableArchive() {
    damage_archive();
    test.archive->set_hook([](const Io& io) {
      if (io.mutates()) fail(EROFS, "archive: read-only");
    });
  }

  void spoil(PageId page) const { test.data->flip_bit((page.value() * kPageSize) + 100); }

  void replace_archive() {
    old = std::exchange(test.archive, std::make_shared<MemoryStore>("successor"));
    test.volume().replace_archive(test.archive);
    ASSERT_EQ(state(), VolumeState::kRestoring);
  }

  std::shared_ptr<MemoryStore> old;
};

TEST_F(UnmendableArchive, MendsTheDataDeviceBeforeItIsReplaced) {
  spoil(blob_refs(test.store(), kBlobs / 4).front().page);
  replace_archive();
  test.crash();
  test.run_background();
  EXPECT_EQ(state(), VolumeState::kHealthy);
  expect_device_holds_everything();
}

TEST_F(UnmendableArchive, IsReadUntilItsSuccessorIsWhole) {
  replace_archive();
  spoil(blob_refs(test.store(), kBlobs / 4).front().page);
  test.run_background();
  EXPECT_EQ(old.use_count(), 1);
  EXPECT_TRUE(is_filled(test.store(), 0, kBlobs));
}

// The former device is gone for good, and its successor has the first pages.
class HalfRestored : public LastCopy {
 protected:
  HalfRestored() {
    test.data->die(ENODEV);
    test.scheduler().run("probe-data");
    test.replace_data();
    for (int step = 0; step < 4; ++step) test.scheduler().run("restore");
  }
};

TEST_F(HalfRestored, ADeviceThatErrsIsKeptForWhatTheArchiveHasLostSince) {
  damage_archive();
  find_damage();
  test.data->set_hook([](const Io& io) {
    if (io.kind == IoKind::kWrite) fail(EIO, "the write failed");
  });
  test.scheduler().run("restore");
  test.data->set_hook({});
  EXPECT_EQ(data_member().state, MemberState::kRestoring);
  test.run_background();
  EXPECT_EQ(state(), VolumeState::kHealthy);
  expect_device_holds_everything();
}

TEST_F(HalfRestored, NoCommandGivesTheDeviceUpBesideASilentArchive) {
  test.archive->die();
  const auto spare = std::make_shared<MemoryDevice>("spare", test.data->size());
  EXPECT_EQ(error_of([&] { test.volume().cancel_replace(); }).code(), EBUSY);
  EXPECT_EQ(error_of([&] { test.volume().fail_data("a test"); }).code(), EBUSY);
  EXPECT_EQ(error_of([&] { test.volume().replace_data(spare); }).code(), EBUSY);
  EXPECT_TRUE(is_filled(test.store(), 0, 4));
}

TEST_F(LastCopy, WritesThatAFailedWriteOfTheSuperblockMayHaveLostAreMadeAgain) {
  damage_archive();
  find_damage();
  fill(test.store(), kBlobs, 16);
  ASSERT_GT(test.data->unflushed_pages(), 0U);
  test.volume().history().set_retention(1h);  // which the device's superblock is to say too
  test.data->set_hook([&](const Io& io) {
    if (!io.mutates()) return;
    test.data->power_cut(kLoseUnflushed);
    fail(EIO, "data: the flush failed");
  });
  test.scheduler().run("probe-data");
  test.data->set_hook({});
  test.run_background();
  EXPECT_EQ(data_member().state, MemberState::kCurrent);
  EXPECT_EQ(test.status().pages_repaired, 0U);
  expect_device_holds_everything(kBlobs + 16);
}

TEST_F(LastCopy, JobsRunAfterALogThatFailedDuringTheMountIsReplaced) {
  test.close();
  // The data device is the last member that a mount writes to.
  test.data->set_hook([&](const Io& io) {
    if (io.kind != IoKind::kWrite) return;
    test.log->die();
    fail(ENODEV, "data is gone");
  });
  test.open();
  ASSERT_EQ(state(), VolumeState::kFailed);
  test.volume().replace_log(std::make_shared<MemoryDevice>("new log", test.log->size()));
  put(test.store(), "key", pattern(1, 10));
  test.run_background();
  EXPECT_EQ(test.status().archive.lag_bytes, 0U);
}

}  // namespace
}  // namespace fosterfs::testing
