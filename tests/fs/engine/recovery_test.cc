#include "fs/offline/format.h"
#include "src/base/aligned_buffer.h"
#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

// Enough for a tree of three levels.
Contents grow_tree(Store& store, uint64_t version) {
  Contents model;
  for (uint64_t i = 0; i < 600; ++i) {
    const Key key = numbered(i, std::string(250, 'k'));
    put(store, key, model[key] = pattern(i + version, 300));
  }
  return model;
}

uint64_t bytes_written(const TestVolume& test) {
  return test.data->stats().bytes_written + test.log->stats().bytes_written + test.archive->used();
}

TEST(Restart, KeepsWhatWasSyncedAndServesBeforeRedo) {
  TestVolume test;
  fill(test.store(), 0, 8);
  test.store().make_durable();
  fill(test.store(), 8, 1);
  test.crash();
  EXPECT_GE(test.status().restart.pages_pending, 8U * 64);
  EXPECT_FALSE(test.store().get(blob_key(8)));
  EXPECT_TRUE(is_filled(test.store(), 0, 2));
  test.run_background();
  EXPECT_EQ(test.status().restart.pages_pending, 0U);
  test.reopen();
  EXPECT_TRUE(is_filled(test.store(), 0, 8));
  EXPECT_EQ(test.status().pages_repaired + test.status().pages_rebuilt, 0U);
}

TEST(Restart, EagerRecoveryLeavesNothingPending) {
  TestVolume test;
  fill(test.store(), 0, 8);
  test.store().make_durable();
  test.options.volume.eager_recovery = true;
  test.crash();
  EXPECT_EQ(test.status().restart.pages_pending, 0U);
  EXPECT_TRUE(is_filled(test.store(), 0, 8));
}

TEST(Restart, PendingPagesGiveWayWhenTheLogIsNeeded) {
  TestVolume test;
  fill(test.store(), 0, 8);
  test.store().make_durable();
  test.crash();
  fill(test.store(), 8, 100);
  EXPECT_EQ(test.status().restart.pages_pending, 0U);
  test.store().make_durable();
  test.crash();
  EXPECT_TRUE(is_filled(test.store(), 0, 108));
}

class RedoWithAnUnreadableLog : public ::testing::Test {
 protected:
  RedoWithAnUnreadableLog() {
    fill(test_.store(), 0, 2);
    test_.store().make_durable();
    test_.crash();
    test_.log->set_hook([](const Io& io) {
      if (io.kind == IoKind::kRead) fail(EIO, "log: the read failed");
    });
  }

  // No other job runs.
  void redo_for(std::chrono::seconds span) {
    for (; span.count() > 0; --span) {
      while (std::ranges::count(test_.scheduler().due(), "redo") > 0) test_.scheduler().run("redo");
      test_.clock().advance(std::chrono::seconds(1));
    }
  }

  TestVolume test_;
};

TEST_F(RedoWithAnUnreadableLog, LosesNothingIfThatPasses) {
  redo_for(std::chrono::seconds(10));
  test_.log->set_hook({});
  test_.run_background();
  test_.reopen();
  test_.archive->die();
  EXPECT_TRUE(is_filled(test_.store(), 0, 2));
  EXPECT_EQ(test_.status().pages_repaired + test_.status().pages_rebuilt, 0U);
}

TEST_F(RedoWithAnUnreadableLog, DoesNotHoldTheLogForEver) {
  redo_for(std::chrono::seconds(30));
  EXPECT_EQ(test_.status().restart.pages_pending, 0U);
}

TEST(Restart, ChangesThatNobodySyncsAreDurableWithinASecond) {
  TestVolume test;
  test.run_background();
  put(test.store(), "key", {1});
  test.scheduler().run_for(std::chrono::seconds(1));
  test.crash();
  EXPECT_EQ(test.store().get("key"), Bytes{1});
}

TEST(Restart, WhatAKilledDaemonShowedOutlastsALaterPowerCut) {
  TestVolume test;
  put(test.store(), "key", {1});
  // The write reaches the device's cache, and the daemon dies before it is flushed.
  const auto before = test.log->clone();
  test.store().make_durable();
  test.kill();
  const auto after = test.log->clone();
  test.log->roll_back(*before);
  const AlignedBuffer page(kPageSize);
  for (const uint64_t offset : after->written_pages()) {
    copy_bytes(after->peek(offset, kPageSize), page.bytes());
    test.log->write_at(offset, page.bytes(), Durability::kCached);
  }
  test.open();
  ASSERT_TRUE(test.store().get("key"));
  test.crash();
  EXPECT_TRUE(test.store().get("key"));
}

TEST(Restart, PrefetchesThePagesThatWereHot) {
  TestVolume test;
  const Contents model = grow_tree(test.store(), 0);
  test.reopen();
  contents(test.store());
  test.reopen();
  test.run_background();
  EXPECT_GT(test.status().restart.pages_prefetched, 80U);
  const uint64_t misses = test.status().cache.misses;
  EXPECT_EQ(contents(test.store()), model);
  EXPECT_EQ(test.status().cache.misses, misses);
}

TEST(Restart, AReadOnlyVolumeRecoversInMemoryAlone) {
  TestVolume test;
  fill(test.store(), 0, 40);
  test.store().make_durable();
  test.kill();
  const uint64_t written = bytes_written(test);
  test.options.volume.read_only = true;
  test.open();
  EXPECT_TRUE(is_filled(test.store(), 0, 40));
  EXPECT_EQ(error_of([&] { put(test.store(), "key", {1}); }).code(), EROFS);
  test.run_background();
  test.close();
  EXPECT_EQ(bytes_written(test), written);
}

// Writes through several laps of the log, with background work, a lost device and a restore.
void busy_life(TestVolume& test, uint64_t& acknowledged) {
  for (uint64_t i = 0; i < 48; ++i) {
    fill(test.store(), i, 1);
    if (i % 3 == 0) {
      test.store().make_durable();
      acknowledged = i + 1;
    }
    if (i % 8 == 0) test.scheduler().run_for(std::chrono::seconds(2));
    if (i == 30) test.volume().fail_data("a test");
  }
  test.close();
}

TEST(Restart, SurvivesAPowerCutAtEveryWrite) {
  for (uint64_t cut = 0;; ++cut) {
    TestVolume test;
    PowerSupply power({test.data.get(), test.log.get(), test.archive.get()});
    power.cut_after(cut);
    uint64_t acknowledged = 0;
    error_of([&] { busy_life(test, acknowledged); });
    if (!power.is_cut()) {
      EXPECT_GT(cut, 80U);
      return;
    }
    test.kill();
    power.restore(cut + 2);
    test.open();
    const uint64_t present = contents(test.store()).size();
    ASSERT_GE(present, acknowledged) << "cut " << cut;
    ASSERT_TRUE(is_filled(test.store(), 0, present)) << "cut " << cut;
    ASSERT_TRUE(is_sound(test)) << "cut " << cut;
    ASSERT_EQ(test.status().pages_repaired, 0U) << "cut " << cut;
  }
}

TEST(Idle, AVolumeComesToRestAndThenWritesNothing) {
  TestVolume test;
  grow_tree(test.store(), 0);
  fill(test.store(), 0, 4);
  test.run_background();
  const VolumeStatus status = test.status();
  EXPECT_EQ(status.cache.dirty_bytes, 0U);
  EXPECT_EQ(status.archive.lag_bytes, 0U);
  const uint64_t written = bytes_written(test);
  test.run_background();
  EXPECT_EQ(bytes_written(test), written);
}

class ReadAhead : public ::testing::Test {
 protected:
  static constexpr uint64_t kFiles = 100;
  static constexpr size_t kBytes = 3 * kPageSize;

  ReadAhead() {
    for (uint64_t file = 0; file < kFiles; ++file) {
      write_blob(test_.store(), file, 0, pattern(file, kBytes));
    }
    test_.options.volume.warm_restart = false;
    test_.reopen();
    contents(test_.store());
    test_.data->set_hook([this](const Io& io) { pages_read_ += io.size / kPageSize; });
  }

  // Returns how often the cache went to the device.
  uint64_t read_all(uint64_t stride) {
    const uint64_t before = test_.status().cache.misses;
    for (uint64_t i = 0; i < kFiles; ++i) {
      const uint64_t file = i * stride % kFiles;
      EXPECT_EQ(read_blob(test_.store(), file), pattern(file, kBytes));
    }
    return test_.status().cache.misses - before;
  }

  uint64_t pages_read_ = 0;
  TestVolume test_;
};

TEST_F(ReadAhead, SmallFilesInOrderShareTheirReads) { EXPECT_LT(read_all(1), kFiles / 10); }

TEST_F(ReadAhead, OutOfOrderEachTakesOneReadOfItsOwnPages) {
  EXPECT_EQ(read_all(37), kFiles);
  EXPECT_EQ(pages_read_, kFiles * kBytes / kPageSize);
}

TEST_F(ReadAhead, BadPagesAmongThemAreRepaired) {
  test_.data->flip_bit(blob_refs(test_.store(), 10).at(1).page.value() * kPageSize);
  test_.data->make_unreadable(blob_refs(test_.store(), 50).at(1).page.value() * kPageSize, 1);
  read_all(1);
  EXPECT_EQ(test_.status().pages_repaired, 2U);
}

TEST(Repair, EveryKindOfPageHealsAndIsWrittenBack) {
  TestVolume test;
  fill(test.store(), 0, 2);
  grow_tree(test.store(), 0);
  const Contents model = contents(test.store());
  std::set<PageId> pages = node_pages(test);
  for (const DataRef& ref : blob_refs(test.store(), 0)) pages.insert(ref.page);
  pages.insert(PageId(0));
  test.close();
  for (const PageId page : pages) test.data->flip_bit((page.value() * kPageSize) + 40);
  test.options.volume.warm_restart = false;
  for (const uint64_t repairs : {pages.size(), size_t{0}}) {
    test.open();
    EXPECT_EQ(contents(test.store()), model);
    EXPECT_TRUE(is_filled(test.store(), 0, 2));
    EXPECT_TRUE(is_sound(test));
    EXPECT_EQ(test.status().pages_repaired, repairs);
    EXPECT_EQ(test.status().state, VolumeState::kHealthy);
    test.close();
  }
}

TEST(Repair, OneBadSectorDoesNotFailTheDevice) {
  TestVolume test;
  fill(test.store(), 0, 1);
  const PageId page = blob_refs(test.store(), 0)[5].page;
  test.reopen();
  test.data->make_unreadable(page.value() * kPageSize, kPageSize);
  EXPECT_TRUE(is_filled(test.store(), 0, 1));
  EXPECT_EQ(test.status().pages_repaired, 1U);
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
}

TEST(Repair, WritesLostBeforeACleanUnmountAreNoticed) {
  TestVolume test;
  grow_tree(test.store(), 0);
  test.reopen();
  test.data->drop_writes(true);
  const Contents model = grow_tree(test.store(), 1);
  test.close();
  test.data->drop_writes(false);
  test.open();
  EXPECT_EQ(contents(test.store()), model);
  EXPECT_GT(test.status().pages_repaired, 80U);
}

TEST(Repair, ANodeFromAFutureThatTheLogLacksIsRefused) {
  TestVolume test;
  for (uint64_t i = 0; i < 100; ++i) put(test.store(), numbered(i), pattern(i, 500));
  test.reopen();
  const Contents present = contents(test.store());
  const auto log = test.log->clone();
  const auto archive = test.archive->clone();
  // With its superblocks or its roots from that future, the whole device would be refused.
  const Bytes head = test.data->peek(0, kSuperblockArea + (2 * kPageSize));
  put(test.store(), numbered(50), pattern(0, 500));
  test.close();
  test.data->poke(0, head);
  test.log->roll_back(*log);
  test.archive->roll_back(*archive);
  test.open();
  EXPECT_EQ(contents(test.store()), present);
}

TEST(Repair, APageThatCannotBeRebuiltGivesEioAndCanBeOverwritten) {
  TestVolume test;
  fill(test.store(), 0, 60);
  const PageId page = blob_refs(test.store(), 0)[0].page;
  test.reopen();
  test.data->flip_bit(page.value() * kPageSize);
  for (const std::string& name : test.archive->list()) {
    test.archive->poke(name, Bytes(test.archive->peek(name).size()));
  }
  EXPECT_EQ(error_of([&] { read_blob(test.store(), 0); }).code(), EIO);
  EXPECT_TRUE(is_filled(test.store(), 1, 59));
  fill(test.store(), 0, 1);
  EXPECT_TRUE(is_filled(test.store(), 0, 1));
}

TEST(LogFailure, RefusesChangesAndStillServesReads) {
  TestVolume test;
  fill(test.store(), 0, 20);
  test.volume().sync();
  put(test.store(), "key", {1});
  test.log->die();
  EXPECT_EQ(error_of([&] { test.store().make_durable(); }).code(), EIO);
  test.log->revive();
  EXPECT_EQ(error_of([&] { test.store().make_durable(); }).code(), EIO);
  EXPECT_EQ(error_of([&] { put(test.store(), "other", {1}); }).code(), EIO);
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kFailed);
  EXPECT_TRUE(is_filled(test.store(), 0, 20));
}

TEST(LogFailure, ALogThatComesBackShortDoesNotUndoTheRescue) {
  TestVolume test;
  test.run_background();
  const auto earlier = test.log->clone();
  put(test.store(), "acknowledged", {});
  test.store().make_durable();
  put(test.store(), "in memory", {});
  test.log->die();
  test.run_background();
  test.kill();
  test.log->revive();
  const auto whole = test.log->clone();
  test.log->roll_back(*earlier);
  EXPECT_EQ(error_of([&] { test.open(); }).code(), ESTALE);
  test.log->roll_back(*whole);
  test.open();
  EXPECT_EQ(contents(test.store()), (Contents{{"acknowledged", {}}}));
}

TEST(LogFailure, ALogThatComesBackWholeReplacesARescueOfBadPages) {
  TestVolume test({.volume = {.cache_bytes = kMinCacheBytes / 8}});
  test.run_background();
  fill(test.store(), 0, 8);
  test.store().make_durable();
  test.data->flip_bit(blob_refs(test.store(), 0).front().page.value() * kPageSize);
  test.log->die();
  test.scheduler().run("probe-log");
  test.scheduler().run("rescue");
  ASSERT_TRUE(test.events().contains("the archive holds every acknowledged change"));
  test.log->revive();
  test.open();
  EXPECT_TRUE(is_filled(test.store(), 0, 8));
}

TEST(ArchiveFailure, AShortOneDoesNotCostTheArchive) {
  TestVolume test({.volume = {.cache_bytes = kMinCacheBytes, .patience = std::chrono::minutes(1)}});
  int failures = 0;
  test.archive->set_hook([&](const Io& io) {
    if (io.kind == IoKind::kCreate && ++failures <= 6) fail(EIO, "it is away");
  });
  fill(test.store(), 0, 64);
  EXPECT_GT(failures, 6);
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  test.archive->set_hook({});
}

TEST(ArchiveFailure, GivesBackPressureAndLosesNothing) {
  TestVolume test;
  test.archive->set_capacity(test.archive->used());
  uint64_t count = 0;
  EXPECT_EQ(error_of([&] {
              for (;; ++count) fill(test.store(), count, 1);
            }).code(),
            ENOSPC);
  EXPECT_EQ(test.status().state, VolumeState::kDegraded);
  test.store().make_durable();
  test.crash();
  test.archive->set_capacity(kGiB);
  fill(test.store(), count, 40);
  EXPECT_TRUE(is_filled(test.store(), 0, count + 40));
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
}

TEST(Open, RefusesForeignAndStaleMembersAndWritesNothing) {
  TestVolume test;
  const auto old_log = test.log->clone();
  const auto old_archive = test.archive->clone();
  fill(test.store(), 0, 4);
  test.close();
  const Members other{std::make_shared<MemoryDevice>("other", kMinDataBytes),
                      std::make_shared<MemoryDevice>("other.log", kMinLogBytes),
                      std::make_shared<MemoryStore>("other.archive")};
  format_volume(other, {.volume = {{9}}}, test.clock());

  const uint64_t written = bytes_written(test);
  const auto refusal = [&](const Members& members) -> std::string {
    return error_of([&] { const Volume volume(members, {}, test.runtime()); }).what();
  };
  EXPECT_TRUE(
      refusal({test.data, test.log, other.archive}).starts_with("other.archive is foreign"));
  EXPECT_TRUE(refusal({test.data, old_log, test.archive}).starts_with("log is stale"));
  EXPECT_TRUE(refusal({test.data, test.log, old_archive}).starts_with("archive is stale"));
  EXPECT_TRUE(refusal({test.log, test.data, test.archive}).starts_with("data is the data member"));
  EXPECT_EQ(bytes_written(test), written);
}

}  // namespace
}  // namespace fosterfs::testing
