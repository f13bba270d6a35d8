// Marks, time travel, the archive limit and the offline restore, on a whole engine.
#include "fs/history/history.h"

#include "archive/backup/backup.h"
#include "fs/history/past.h"
#include "fs/offline/offline_restore.h"
#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

// Small changes to many nodes and to parts of data pages, which leave bounds stale.
void churn(Store& store, uint64_t round) {
  for (uint64_t i = 0; i < 1500; ++i) put(store, numbered(i * 7 % 1000), pattern(round + i, 100));
  for (uint64_t i = 0; i < 200; ++i) erase(store, numbered(100 * round + i));
  for (uint64_t i = 0; i < 40; ++i) write_blob(store, 100, 700 * i, pattern(round + i, 900));
}

archive::Point end_of(const archive::Snapshot& snapshot) { return {snapshot.archive().end()}; }

// Over the members of `copy`, which is left open.
uint64_t restore_into(TestVolume& copy, const std::shared_ptr<archive::Snapshot>& snapshot,
                      const std::optional<archive::Point>& point, Device* log = nullptr) {
  copy.kill();
  const Members members{.data = copy.data, .log = copy.log, .archive = copy.archive};
  const Superblock volume = begin_format(members, {.volume = VolumeId::random(), .log_salt = 7});
  if (log != nullptr) add_log_tail(*snapshot, *log, copy.archive);
  RestoreObserver observer;
  return OfflineRestore(snapshot, point.value_or(end_of(*snapshot)), copy.runtime())
      .run(members, volume, observer);
}

TEST(History, AMarkOutlivesTheRetentionAndCanBeReadAndRestored) {
  TestVolume test;
  History& history = test.volume().history();
  history.set_retention(1s);
  fill(test.store(), 0, 16);
  churn(test.store(), 1);
  const Contents marked = contents(test.store());
  const Bytes blob = read_blob(test.store(), 100);
  history.add_mark("before");
  for (uint64_t i = 0; i < 16; ++i) erase_blob(test.store(), i);
  for (uint64_t round = 2; round < 6; ++round) {
    churn(test.store(), round);
    fill(test.store(), 20, 16);
    test.run_background();
  }
  while (history.compact_some(test.clock().now())) {
  }
  EXPECT_LT(test.status().archive.bytes, 9 * kMiB);

  const auto snapshot = std::make_shared<archive::Snapshot>(test.archive);
  const archive::Point mark = snapshot->marks().at(0);
  history.remove_mark("before");
  while (history.compact_some(test.clock().now())) {
  }
  EXPECT_LT(test.status().archive.bytes, 5 * kMiB);
  ManualRuntime other;
  Volume past(members_as_of(snapshot, mark),
              {.cache_bytes = kMinCacheBytes, .read_only = true, .as_of = mark},
              {other.clock, other.scheduler, other.events});
  EXPECT_TRUE(contents(past.store()) == marked);
  EXPECT_TRUE(is_filled(past.store(), 0, 16));

  TestVolume copy;
  EXPECT_EQ(restore_into(copy, snapshot, mark), 0U);
  copy.open();
  EXPECT_TRUE(contents(copy.store()) == marked);
  EXPECT_EQ(read_blob(copy.store(), 100), blob);
  EXPECT_TRUE(is_filled(copy.store(), 0, 16));
  EXPECT_TRUE(is_sound(copy));
  EXPECT_EQ(copy.status().pages_repaired, 0U);

  // Both go on from the folded or seeded base alone.
  for (TestVolume* each : {&test, &copy}) {
    churn(each->store(), 6);
    const Contents expected = contents(each->store());
    each->store().make_durable();
    each->volume().fail_data("a test");
    each->crash();
    EXPECT_TRUE(contents(each->store()) == expected);
    EXPECT_TRUE(is_filled(each->store(), each == &test ? 20 : 0, 16));
    EXPECT_TRUE(is_sound(*each));
  }
}

TEST(History, ARestoreTakesTheTailOfALogThatReachesBack) {
  TestVolume test;
  fill(test.store(), 0, 4);
  test.volume().sync();
  const auto backup = test.archive->clone();
  churn(test.store(), 1);
  test.store().make_durable();
  const Contents expected = contents(test.store());

  TestVolume copy;
  restore_into(copy, std::make_shared<archive::Snapshot>(backup), {}, test.log.get());
  copy.open();
  EXPECT_TRUE(contents(copy.store()) == expected);
  EXPECT_EQ(copy.status().state, VolumeState::kHealthy);
  EXPECT_TRUE(is_sound(copy));

  fill(test.store(), 10, 60);
  test.close();
  const auto stale = std::make_shared<archive::Snapshot>(backup);
  EXPECT_EQ(error_of([&] { restore_into(copy, stale, {}, test.log.get()); }).code(), ESTALE);
  EXPECT_NE(error_of([&] { copy.open(); }).code(), 0);
}

TEST(History, ARestoreReadsEachPartOnceAndWritesEachPageOnceInOrder) {
  TestVolume test;
  for (int round = 0; round < 2; ++round) fill(test.store(), 0, 40);
  test.close();
  std::map<std::string, uint64_t> read;
  test.archive->set_hook(
      [&](const Io& io) { read[io.name] += io.kind == IoKind::kRead ? io.size : 0; });
  TestVolume copy;
  uint64_t end = kSuperblockArea;
  uint64_t written = 0;
  copy.data->set_hook([&](const Io& io) {
    if (io.kind != IoKind::kWrite || io.offset < kSuperblockArea) return;
    EXPECT_GE(io.offset, end);
    end = io.offset + io.size;
    written += io.size;
  });
  const auto snapshot = std::make_shared<archive::Snapshot>(test.archive);
  restore_into(copy, snapshot, {});
  copy.data->set_hook({});
  test.archive->set_hook({});

  // The slack is for the few nodes that are looked up beside the pass.
  for (const std::string& name : snapshot->list()) {
    EXPECT_LE(read[name], test.archive->peek(name).size() + 512 * kKiB) << name;
  }
  copy.open();
  EXPECT_EQ(written, copy.status().used_bytes - kSuperblockArea);
  EXPECT_TRUE(is_filled(copy.store(), 0, 40));
}

TEST(History, ABackupHoldsItsMomentThoughAWriterGoesOnAndTheDataDeviceDies) {
  TestVolume test;
  test.volume().history().set_retention(1s);
  fill(test.store(), 0, 24);
  test.volume().sync();
  const Contents expected = contents(test.store());
  const auto destination = std::make_shared<MemoryStore>("backup");
  {
    const archive::Archive source(*test.archive, archive::Access::kReadOnly);
    archive::Backup backup(source, *destination);
    for (uint64_t step = 0; backup.step(); ++step) {
      if (step == 1) test.data->die();
      erase_blob(test.store(), step);
      fill(test.store(), 30 + step, 1);
      test.run_background();
      while (test.volume().history().compact_some(test.clock().now())) {
      }
    }
  }
  EXPECT_EQ(test.status().state, VolumeState::kDegraded);
  EXPECT_GT(test.status().archive.folds, 1U);
  TestVolume copy;
  EXPECT_EQ(restore_into(copy, std::make_shared<archive::Snapshot>(destination), {}), 0U);
  copy.open();
  EXPECT_TRUE(contents(copy.store()) == expected);
  EXPECT_TRUE(is_filled(copy.store(), 0, 24));
}

TEST(History, ARestoreCountsWhatIsLostAndKeepsTheRest) {
  TestVolume test;
  fill(test.store(), 0, 4);
  test.close();
  const auto snapshot = std::make_shared<archive::Snapshot>(test.archive);
  for (const std::string& name : snapshot->list()) {
    if (test.archive->peek(name).size() > kMiB) test.archive->flip_bit(name, 100 * kKiB);
  }
  TestVolume copy;
  EXPECT_GT(restore_into(copy, snapshot, {}), 0U);
  copy.open();
  EXPECT_EQ(error_of([&] { read_blob(copy.store(), 0); }).code(), EIO);
  EXPECT_TRUE(is_filled(copy.store(), 1, 3));
}

TEST(History, ARestoreOutlastsAPassingReadErrorAndABadSector) {
  TestVolume test;
  fill(test.store(), 0, 4);
  test.close();
  for (const bool lasting : {false, true}) {
    int failures = 0;
    test.archive->set_hook([&](const Io& io) {
      const bool hit = io.offset <= 100 * kKiB && 100 * kKiB < io.offset + io.size;
      if (io.kind == IoKind::kRead && hit && (lasting || ++failures <= 2)) fail(EIO, "injected");
    });
    TestVolume copy;
    EXPECT_EQ(restore_into(copy, std::make_shared<archive::Snapshot>(test.archive), {}) > 0,
              lasting);
    copy.open();
    EXPECT_TRUE(is_filled(copy.store(), lasting ? 1 : 0, 3));
  }
}

TEST(History, AtTheLimitHistoryGoesFirstThenWritesButNeverDeletes) {
  TestVolume test;
  test.volume().history().set_limit(12 * kMiB);
  for (int round = 0; round < 10; ++round) fill(test.store(), 0, 16);
  uint64_t blobs = 16;
  const auto grow = [&] {
    for (;; ++blobs) {
      fill(test.store(), blobs, 1);
      test.volume().sync();
    }
  };
  EXPECT_EQ(error_of(grow).code(), ENOSPC);
  EXPECT_NEAR(blobs, 46, 3);
  EXPECT_EQ(test.status().archive.full, 1U);
  for (uint64_t i = 0; i < 8; ++i) erase_blob(test.store(), i);
  fill(test.store(), blobs, 2);
  EXPECT_TRUE(is_filled(test.store(), 8, blobs - 6));
}

TEST(History, DeletesGetTheVolumeOutOfAFullArchiveDiskThoughNoJobEverRan) {
  for (const uint64_t share : {1, 4}) {
    TestVolume test;
    test.archive->set_capacity(24 * kMiB);
    test.scheduler().run("fold");
    uint64_t blobs = 0;
    const auto grow = [&] {
      for (;; ++blobs) fill(test.store(), blobs, 1);
    };
    EXPECT_EQ(error_of(grow).code(), ENOSPC);
    EXPECT_NEAR(blobs, 87, 4);
    test.reopen();
    test.run_background();
    for (uint64_t i = 0; i < blobs / share; ++i) {
      erase_blob(test.store(), i);
    }
    fill(test.store(), 0, blobs / share - 4);
    EXPECT_TRUE(is_filled(test.store(), 0, blobs / share - 4));
  }
}

TEST(History, AWriteFoldsThoughTheNextRunDoesNotFitUntilThen) {
  TestVolume test;
  for (int round = 0; round < 40; ++round) {
    fill(test.store(), 0, 1);
    test.volume().sync();
  }
  fill(test.store(), 1, 8);
  test.archive->set_capacity(test.archive->used() + 3 * kMiB / 2);
  test.volume().history().set_limit(0);  // which measures the room
  fill(test.store(), 9, 1);
  test.volume().sync();
  EXPECT_TRUE(is_filled(test.store(), 0, 10));
}

TEST(History, ArchivingCatchesUpWhenItIsResumed) {
  TestVolume test;
  test.volume().history().pause();
  fill(test.store(), 0, 1);
  test.run_background();
  EXPECT_GT(test.status().archive.lag_bytes, 0U);
  test.volume().history().resume();
  test.run_background();
  EXPECT_EQ(test.status().archive.lag_bytes, 0U);
}

TEST(History, APauseLastsUntilTheLogIsNearlyFull) {
  TestVolume test;
  test.volume().history().pause();
  fill(test.store(), 0, 8);
  test.run_background();
  EXPECT_GT(test.status().archive.lag_bytes, 2 * kMiB);
  fill(test.store(), 8, 14);
  test.run_background();
  EXPECT_EQ(test.status().archive.lag_bytes, 0U);
  EXPECT_EQ(test.status().archive.paused, 0U);
}

}  // namespace
}  // namespace fosterfs::testing
