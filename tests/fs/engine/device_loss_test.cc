#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

// 40 MiB, which is five laps of the log and ten times the cache.
constexpr uint64_t kBlobs = 160;

class DeviceLoss : public ::testing::Test {
 protected:
  DeviceLoss() {
    fill(test_.store(), 0, kBlobs);
    test_.store().make_durable();
  }

  VolumeState state() const { return test_.status().state; }

  // With the archive unreadable, so that nothing can be rebuilt.
  void expect_device_holds_everything(uint64_t blobs) {
    test_.run_background();
    ASSERT_EQ(state(), VolumeState::kHealthy);
    test_.reopen();
    test_.archive->die();
    EXPECT_TRUE(is_filled(test_.store(), 0, blobs));
    EXPECT_TRUE(is_sound(test_));
    EXPECT_EQ(test_.status().pages_repaired + test_.status().pages_rebuilt, 0U);
  }

  TestVolume test_{{.data_bytes = 128 * kMiB}};
};

TEST_F(DeviceLoss, ReadsAndWritesGoOnWithoutADevice) {
  test_.data->die();
  EXPECT_TRUE(is_filled(test_.store(), 0, kBlobs));
  EXPECT_EQ(state(), VolumeState::kDegraded);
  fill(test_.store(), kBlobs, kBlobs);
  test_.store().make_durable();
  test_.crash();
  EXPECT_TRUE(is_filled(test_.store(), 0, 2 * kBlobs));
  EXPECT_EQ(test_.status().pages_repaired, 0U);
  test_.replace_data();
  expect_device_holds_everything(2 * kBlobs);
}

TEST_F(DeviceLoss, LargeReadsAreRebuiltAroundTheCache) {
  test_.reopen();
  test_.data->die();
  contents(test_.store());
  const VolumeStatus before = test_.status();
  EXPECT_TRUE(is_filled(test_.store(), 0, 4));
  EXPECT_EQ(test_.status().pages_rebuilt - before.pages_rebuilt, kMiB / kPageSize);
  EXPECT_EQ(test_.status().cache.misses, before.cache.misses);
}

TEST_F(DeviceLoss, AFailedFlushTakesTheDeviceOutOfService) {
  test_.data->set_hook([](const Io& io) {
    if (io.kind == IoKind::kFlush) fail(EIO, "data: the flush failed");
  });
  test_.run_background();
  EXPECT_EQ(state(), VolumeState::kDegraded);
  EXPECT_TRUE(test_.events().contains("the flush failed"));
  test_.crash();
  EXPECT_TRUE(is_filled(test_.store(), 0, kBlobs));
}

TEST_F(DeviceLoss, AnIdleDeviceIsProbed) {
  test_.run_background();
  test_.data->die(ETIMEDOUT);
  test_.scheduler().run_for(std::chrono::seconds(3));
  EXPECT_EQ(state(), VolumeState::kDegraded);
}

TEST_F(DeviceLoss, AWorkingDeviceIsNotGivenUpWhileTheArchiveFails) {
  test_.archive->die();
  test_.run_background();
  EXPECT_EQ(error_of([&] { test_.volume().fail_data("a test"); }).code(), EBUSY);
  const auto spare = std::make_shared<MemoryDevice>("spare", test_.data->size());
  EXPECT_EQ(error_of([&] { test_.volume().replace_data(spare); }).code(), EBUSY);
  EXPECT_TRUE(spare->written_pages().empty());
  EXPECT_TRUE(is_filled(test_.store(), 0, kBlobs));
}

TEST_F(DeviceLoss, TheLastCopyIsNeverGivenUpAndServesAgainWhenItIsBack) {
  test_.archive->die();
  fill(test_.store(), kBlobs, kBlobs);
  test_.store().make_durable();
  ASSERT_EQ(test_.status().members.back().member.state, MemberState::kFailed);
  test_.data->die(ENODEV);
  test_.run_background();
  EXPECT_EQ(state(), VolumeState::kFailed);
  EXPECT_EQ(error_of([&] { put(test_.store(), "key", {}); }).code(), EIO);
  EXPECT_TRUE(
      std::string(error_of([&] { test_.crash(); }).what()).starts_with("the volume has lost both"));
  test_.data->revive();
  test_.open();
  EXPECT_TRUE(is_filled(test_.store(), 0, 2 * kBlobs));
}

TEST_F(DeviceLoss, ARestoreWaitsForAnArchiveThatIsAway) {
  test_.run_background();
  test_.volume().fail_data("a test");
  test_.replace_data();
  test_.archive->die();
  test_.run_background();
  EXPECT_EQ(state(), VolumeState::kRestoring);
  test_.archive->revive();
  expect_device_holds_everything(kBlobs);
}

TEST_F(DeviceLoss, TheOldDeviceIsStaleWhenItComesBack) {
  test_.run_background();
  test_.volume().fail_data("a test");
  fill(test_.store(), kBlobs, 4);
  test_.store().make_durable();
  const DeviceStats before = test_.data->stats();
  test_.crash();
  EXPECT_TRUE(test_.events().contains("data is stale"));
  EXPECT_EQ(state(), VolumeState::kDegraded);
  EXPECT_TRUE(is_filled(test_.store(), 0, kBlobs + 4));
  test_.close();
  EXPECT_EQ(test_.data->stats().bytes_written, before.bytes_written);
}

TEST_F(DeviceLoss, ADeviceThatMissedAMountIsStale) {
  test_.close();
  const auto away = std::exchange(test_.data, nullptr);
  test_.open();
  EXPECT_EQ(state(), VolumeState::kDegraded);
  test_.close();
  test_.data = away;
  test_.open();
  EXPECT_TRUE(test_.events().contains("data is stale"));
}

TEST_F(DeviceLoss, ATooSmallReplacementIsRefusedUntouched) {
  const auto small = std::make_shared<MemoryDevice>("small", 32 * kMiB);
  const Error error = error_of([&] { test_.volume().replace_data(small); });
  EXPECT_TRUE(std::string(error.what()).starts_with("small is too small"));
  EXPECT_TRUE(small->written_pages().empty());
  EXPECT_EQ(state(), VolumeState::kHealthy);
}

TEST_F(DeviceLoss, RequestedSegmentsAreRestoredAheadOfTheSweep) {
  test_.reopen();
  test_.volume().fail_data("a test");
  test_.replace_data();
  const DataRef late = blob_refs(test_.store(), kBlobs - 1).front();
  ASSERT_TRUE(is_filled(test_.store(), kBlobs - 1, 1));
  test_.scheduler().run("restore");
  const auto restore = test_.status().restore;
  EXPECT_GT(restore.segments_on_demand, 0U);
  EXPECT_GT(restore.segments_swept, 0U);
  EXPECT_LT(restore.done_bytes, late.page.value() * kPageSize);
  EXPECT_EQ(test_.data->peek(late.page.value() * kPageSize, kPageSize),
            pattern(kBlobs - 1, kPageSize));
}

TEST_F(DeviceLoss, ARestoreWritesOnlyAllocatedPages) {
  for (uint64_t i = 10; i < kBlobs; ++i) erase_blob(test_.store(), i);
  test_.replace_data();
  expect_device_holds_everything(10);
  EXPECT_LT(test_.data->stats().bytes_written, 4 * kMiB);
}

TEST_F(DeviceLoss, ACrashInTheMiddleResumesTheRestore) {
  test_.replace_data();
  for (int step = 0; step < 3; ++step) test_.scheduler().run("restore");
  const uint64_t done = test_.status().restore.done_bytes;
  test_.scheduler().run("checkpoint");
  test_.clock().advance(std::chrono::seconds(2));
  test_.scheduler().run("checkpoint");
  test_.scheduler().run("restore");
  test_.crash(7);
  EXPECT_EQ(state(), VolumeState::kRestoring);
  EXPECT_EQ(test_.status().restore.done_bytes, done);
  expect_device_holds_everything(kBlobs);
}

TEST_F(DeviceLoss, APageChangedWhileItsSegmentIsRestoredIsNotLost) {
  test_.replace_data();
  write_blob(test_.store(), 0, 0, pattern(99, kPageSize));
  bool changed = false;
  test_.data->set_hook([&](const Io& io) {
    if (io.kind != IoKind::kWrite || std::exchange(changed, true)) return;
    fill(test_.store(), 0, 1);
    test_.clock().advance(std::chrono::seconds(10));
    for (int step = 0; step < 30; ++step) {
      test_.clock().advance(std::chrono::seconds(1));
      test_.scheduler().run("clean");
    }
  });
  test_.scheduler().run("restore");
  test_.data->set_hook({});
  ASSERT_TRUE(changed);
  expect_device_holds_everything(kBlobs);
}

TEST_F(DeviceLoss, TheReplacementMayDieToo) {
  test_.volume().fail_data("a test");
  test_.replace_data();
  test_.scheduler().run("restore");
  test_.data->die();
  test_.run_background();
  EXPECT_EQ(state(), VolumeState::kDegraded);
  test_.replace_data();
  expect_device_holds_everything(kBlobs);
}

TEST(Restore, SurvivesAPowerCutAtEveryWrite) {
  for (uint64_t cut = 0;; ++cut) {
    TestVolume test;
    fill(test.store(), 0, 40);
    test.store().make_durable();
    test.volume().fail_data("a test");
    test.data = std::make_shared<MemoryDevice>("new", test.options.data_bytes);
    PowerSupply power({test.data.get(), test.log.get(), test.archive.get()});
    power.cut_after(cut);
    error_of([&] {
      test.volume().replace_data(test.data);
      test.run_background();
    });
    if (!power.is_cut()) {
      EXPECT_GT(cut, 20U);
      return;
    }
    test.kill();
    power.restore(cut + 2);
    test.open();
    if (test.status().state == VolumeState::kDegraded) test.volume().replace_data(test.data);
    test.run_background();
    test.reopen();
    ASSERT_TRUE(is_filled(test.store(), 0, 40)) << "cut " << cut;
    ASSERT_EQ(test.status().state, VolumeState::kHealthy) << "cut " << cut;
    ASSERT_EQ(test.status().pages_repaired, 0U) << "cut " << cut;
  }
}

}  // namespace
}  // namespace fosterfs::testing
