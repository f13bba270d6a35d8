// What the archive answers, and what that costs, when nothing fails.
#include <atomic>
#include <numeric>
#include <thread>

#include "archive/read/run_cursor.h"
#include "archive/read/survey.h"
#include "archive/write/merge_policy.h"
#include "tests/archive/fixture.h"

namespace fosterfs::archive {
namespace {

using std::chrono::milliseconds;

// All that the runs hold, including what chain() does not show.
struct Content {
  explicit Content(Rig& rig) {
    Storage storage(rig.store, rig.volume.volume, rig.tuning);
    std::map<RecordKey, std::string> sorted;
    for (const RunPtr& run : survey(storage).runs) {
      RunCursor cursor(*run);
      while (const auto some = cursor.next_points()) {
        points.insert(points.end(), some->begin(), some->end());
      }
      while (const Record* record = cursor.next()) {
        sorted[RecordKey::of(*record)] = summarise({record, 1})[0];
      }
      label = run->parts.front()->volume().label;
    }
    for (const auto& [key, text] : sorted) records.push_back(text);
  }

  std::vector<Point> points;
  Summary records;
  std::string label;
};

TEST(Archive, AgreesWithTheLogOverRandomHistories) {
  for (uint64_t seed = 1; seed <= 25; ++seed) {
    SCOPED_TRACE(seed);
    Rig rig(tiny_tuning(), seed);
    Dice dice(seed);
    for (int round = 0; round < 30; ++round) {
      rig.log.add_random_blocks(1 + dice.below(8));
      rig.archive_all();
      ASSERT_EQ(rig.archive->end(), rig.log.end());
      for (uint64_t steps = dice.below(12); steps > 0; --steps) rig.archive->merge_step();
      if (dice.below(10) == 0) rig.reopen();
      if (dice.below(5) == 0) rig.expect_matches_log();
    }
    rig.merge_all();
    rig.expect_matches_log();
    rig.expect_no_litter();
    EXPECT_EQ(Content(rig).records, rig.log.sorted());
    for (const PageId page : rig.log.pages()) {
      const Lsn until(dice.below(rig.log.end().value()));
      ASSERT_EQ(summarise(rig.archive->chain(page, until)), rig.log.chain(page, until));
    }
  }
}

TEST(Archive, AChainIncludesTheRecordAtItsLimit) {
  Rig rig;
  std::vector<Lsn> lsns;
  for (int i = 0; i < 200; ++i) {
    lsns.push_back(
        rig.log.add(7, i % 9 == 0 ? RecordType::kDataImage : RecordType::kDataDelta, 150));
    if (i % 20 == 19) rig.log.close();
  }
  rig.archive_all();
  for (const Lsn lsn : lsns) {
    for (const Lsn until : {Lsn(lsn.value() - 1), lsn}) {
      ASSERT_EQ(summarise(rig.archive->chain(PageId(7), until)), rig.log.chain(PageId(7), until));
    }
  }
}

TEST(Archive, AScanVisitsOnlyWantedPagesOfItsRange) {
  Rig rig;
  rig.add_run(10, 10, 100);
  rig.log.add(13, RecordType::kFree, 0);
  rig.log.add(21, RecordType::kFree, 0);
  rig.add_run(22, 10, 100);
  std::vector<uint64_t> visited;
  rig.archive->scan(
      {PageId(12), 13}, [](PageId page) { return page.value() % 2 == 1; },
      [&](PageId page, std::span<const Record>) { visited.push_back(page.value()); });
  EXPECT_EQ(visited, (std::vector<uint64_t>{13, 15, 17, 19, 23}));
}

TEST(Archive, ManyScatteredTinyRecordsFillBlocksAndLeaves) {
  Rig rig{Tuning()};
  for (uint64_t page = 0; page < 10000; ++page) rig.log.add(3 * page, RecordType::kTreeImage, 0);
  rig.log.close();
  rig.archive_all();
  rig.expect_matches_log();
}

TEST(Archive, ARunEndsOnlyAtAConsistentBlock) {
  Rig rig;
  rig.log.add_image(1);
  rig.log.close();
  const Lsn consistent = rig.log.end();
  rig.log.add_image(2);
  rig.log.close(false);
  rig.archive_all();
  EXPECT_EQ(rig.archive->end(), consistent);
  rig.expect_matches_log();
}

TEST(Archive, AnInconsistentStretchMayBeLargerThanTheSortBuffer) {
  Rig rig;
  for (uint64_t i = 0; i < 600; ++i) {
    rig.log.add_image(i % 3 == 0 ? 5 : i * 37 % 1000, i < 300 ? 20 : 3000);
    if (i % 5 == 0) rig.log.close(false);
  }
  EXPECT_FALSE(rig.archive->archive_from(rig.log, rig.volume));
  rig.log.close();
  const Lsn consistent = rig.log.end();
  rig.add_run(1, 1);
  EXPECT_EQ(rig.archive->end(), consistent);
  rig.archive_all();
  EXPECT_EQ(Content(rig).records, rig.log.sorted());
}

TEST(Archive, EmptyBlocksAdvanceTheEndWithoutPilingUpRuns) {
  Rig rig;
  rig.add_run(1, 1);
  for (int i = 0; i < 20; ++i) {
    rig.log.close();
    rig.archive_all();
    EXPECT_EQ(rig.run_files().size(), 2U);
  }
  rig.add_run(2, 1);
  EXPECT_EQ(rig.run_files().size(), 2U);
  rig.log.close();
  rig.archive_all();
  rig.store.power_cut(testing::kLoseUnflushed);
  rig.reopen();
  EXPECT_EQ(rig.archive->end(), rig.log.end());
  rig.merge_all();

  const IoCounter io(rig.store);
  EXPECT_FALSE(rig.archive->archive_from(rig.log, rig.volume));
  EXPECT_FALSE(rig.archive->merge_step());
  EXPECT_EQ(io.mutations, 0U);
}

TEST(Archive, KeepsOnePointForEachSecondWithChangesAndTheNewestSuperblock) {
  Rig rig;
  std::vector<Point> expected;
  for (int second = 0; second < 600; ++second) {
    const bool busy = second % 3 != 0;
    for (int quarter = 0; quarter < 4; ++quarter) {
      if (busy) rig.log.add_image(1, 10);
      rig.log.close(true, milliseconds(second + quarter == 0 ? 0 : 250));
    }
    if (busy) expected.push_back({rig.log.end(), WallTime(milliseconds(second * 1000 + 750))});
    rig.volume.label = std::to_string(second);
    rig.archive_all();
  }
  rig.merge_all();
  const Content content(rig);
  EXPECT_TRUE(content.points == expected);
  EXPECT_EQ(content.label, "599");
}

TEST(Archive, CompressesOnlyWhatIsCompressible) {
  Rig rig{Tuning()};
  rig.add_run(0, 256);
  const uint64_t random = rig.archive->stats().bytes;
  EXPECT_LT(random, kMiB * 101 / 100);
  for (uint64_t page = 0; page < 256; ++page) rig.log.add(page, RecordType::kDataImage, 4096, true);
  rig.log.close();
  rig.archive_all();
  EXPECT_LT(rig.archive->stats().bytes - random, kMiB / 20);
  rig.expect_matches_log();
}

TEST(Archive, OpeningReadsNoRunAndWritesNothing) {
  Rig rig;
  for (uint64_t run = 0; run < 10; ++run) rig.add_run(run, 1);
  rig.archive.reset();
  const IoCounter io(rig.store);
  rig.reopen();
  EXPECT_EQ(rig.archive->stats().runs, 10U);
  rig.archive.reset();
  EXPECT_EQ(io.opens, 1U);
  EXPECT_EQ(io.mutations, 0U);
}

TEST(Archive, ReadOnlyRefusesToWrite) {
  Rig rig;
  rig.log.close();
  rig.reopen(Access::kReadOnly);
  EXPECT_EQ(error_of([&] { rig.archive_all(); }).code(), EROFS);
  EXPECT_EQ(error_of([&] { rig.archive->merge_step(); }).code(), EROFS);
}

TEST(Archive, FormatRemovesOnlyAnArchivesFiles) {
  Rig rig;
  rig.add_run(1, 1);
  rig.archive.reset();
  std::vector<std::string> others{"run-", "run-1-2-3", rig.run_files()[0] + ".bak"};
  std::ranges::sort(others);
  for (const std::string& name : others) rig.store.poke(name, as_bytes("mine"));
  archive::format_store(rig.store, test_volume(2));
  EXPECT_EQ(rig.run_files(), others);
  EXPECT_TRUE(archive::read_identity(rig.store) == test_volume(2));
  rig.reopen();
  EXPECT_EQ(rig.archive->end(), wal::kFirstLsn);
}

TEST(ArchiveCost, APageIsFoundByReadingOneBlockAndItsNeighboursByNone) {
  Rig rig{Tuning()};
  for (uint64_t run = 0; run < 8; ++run) {
    for (uint64_t i = 0; i < 64; ++i) rig.log.add_image(8 * i + run);
    rig.log.close();
    rig.archive_all();
  }
  const IoCounter io(rig.store);
  EXPECT_EQ(rig.archive->chain(PageId(256), Lsn::max()).size(), 1U);
  EXPECT_LT(io.bytes_read, 40 * kKiB);
  const uint64_t reads = io.reads;
  EXPECT_EQ(rig.archive->chain(PageId(264), Lsn::max()).size(), 1U);
  EXPECT_EQ(io.reads, reads);
}

TEST(ArchiveCost, AHotPagesHistoryIsSkipped) {
  Rig rig{Tuning()};
  for (int i = 0; i < 2500; ++i) {
    rig.log.add(9, i % 8 == 0 ? RecordType::kDataImage : RecordType::kDataDelta, 4000);
  }
  rig.log.close();
  rig.archive_all();
  const IoCounter io(rig.store);
  const Lsn middle(rig.log.end().value() / 2);
  EXPECT_EQ(summarise(rig.archive->chain(PageId(9), middle)), rig.log.chain(PageId(9), middle));
  EXPECT_EQ(rig.scan()[PageId(9)], rig.log.chain(PageId(9), Lsn::max()));
  EXPECT_LT(io.bytes_read, 160 * kKiB);
}

TEST(ArchiveCost, AScanReadsWhatItNeedsOnceAndInLargePieces) {
  Rig rig{Tuning()};
  rig.add_run(0, 1024);
  rig.add_run(0, 1024);
  rig.add_run(1024, 1024);
  const IoCounter io(rig.store);
  EXPECT_EQ(rig.scan().size(), 2048U);
  EXPECT_LT(io.bytes_read, 8 * kMiB * 102 / 100);
  EXPECT_LT(io.reads, 25U);
}

TEST(ArchiveCost, AMergeStepIsBounded) {
  Rig rig{Tuning{.run_target = 3}};
  for (uint64_t run = 0; run < 4; ++run) rig.add_run(1024 * run, 1024);
  for (bool more = true; more;) {
    const IoCounter io(rig.store);
    more = rig.archive->merge_step();
    EXPECT_LT(io.bytes_read + io.bytes_written, 6 * kMiB);
  }
  EXPECT_EQ(rig.archive->stats().runs, 1U);
}

TEST(ArchiveMerge, ATrickleOfTinyRunsCollapses) {
  Rig rig{Tuning()};
  for (uint64_t run = 0; run < 500; ++run) {
    rig.add_run(run, 1, 100);
    rig.merge_all();
    ASSERT_LE(rig.archive->stats().runs, 24U);
  }
  rig.expect_matches_log();
}

TEST(ArchiveMerge, SmallMergesOvertakeALongOne) {
  Tuning tuning = tiny_tuning();
  tuning.merge_step_bytes = 8 * kKiB;
  Rig rig(tuning);
  for (uint64_t run = 0; run < 16; ++run) rig.add_run(100 * run, 40);
  for (uint64_t run = 0; run < 20; ++run) {
    for (int step = 0; step < 12; ++step) ASSERT_TRUE(rig.archive->merge_step());
    rig.add_run(run, 1, 10);
  }
  EXPECT_GT(rig.archive->stats().runs, 16U);
  EXPECT_LT(rig.archive->stats().runs, 26U);
  rig.merge_all();
  rig.expect_matches_log();
}

TEST(ArchiveMerge, ABacklogIsMergedAtFullFanIn) {
  Tuning tuning = tiny_tuning();
  tuning.run_target = 20;
  Rig rig(tuning);
  for (uint64_t run = 0; run < 48; ++run) rig.add_run(4 * run, 4);
  rig.merge_all();
  EXPECT_EQ(rig.archive->stats().runs, 18U);
  EXPECT_EQ(rig.archive->stats().merges, 2U);
}

TEST(ArchiveMerge, AnAbandonedMergeLeavesNoLitter) {
  Rig rig;
  for (uint64_t run = 0; run < 4; ++run) rig.add_run(256 * run, 6);
  while (rig.run_files().size() < 6) ASSERT_TRUE(rig.archive->merge_step());
  rig.reopen();
  EXPECT_EQ(rig.run_files().size(), 4U);
  rig.expect_no_litter();
}

TEST(ArchiveMerge, InputsOutliveAScanThatReadsThem) {
  Rig rig;
  for (uint64_t run = 0; run < 8; ++run) rig.add_run(256 * run, 4);
  size_t visited = 0;
  rig.archive->scan(
      {PageId(), 2048}, [](PageId) { return true; },
      [&](PageId page, std::span<const Record> records) {
        rig.merge_all();
        EXPECT_EQ(summarise(records), rig.log.chain(page, Lsn::max()));
        ++visited;
      });
  EXPECT_EQ(visited, 32U);
  EXPECT_EQ(rig.archive->stats().runs, 1U);
  rig.merge_all();
  rig.expect_no_litter();
}

struct PolicyCost {
  double copies = 0;  // of the average byte
  size_t most_runs = 0;
};

PolicyCost simulate_policy(size_t runs, FunctionRef<uint64_t()> next_size) {
  std::vector<uint64_t> sizes;
  uint64_t written = 0;
  uint64_t copied = 0;
  size_t most = 0;
  while (runs-- > 0) {
    written += sizes.emplace_back(next_size());
    while (const auto choice = choose_merge(sizes, kAnySize, Tuning())) {
      const auto first = sizes.begin() + static_cast<ptrdiff_t>(choice->first);
      const auto last = first + static_cast<ptrdiff_t>(choice->count);
      *first = std::accumulate(first, last, uint64_t{0});
      copied += *first;
      sizes.erase(first + 1, last);
    }
    most = std::max(most, sizes.size());
  }
  return {static_cast<double>(copied) / static_cast<double>(written), most};
}

TEST(MergePolicy, CopiesAGibibyteAtMostOnce) {
  for (const uint64_t size : {8 * kMiB, 16 * kMiB}) {
    EXPECT_LE(simulate_policy(kGiB / size, [&] { return size; }).copies, 1);
  }
}

TEST(MergePolicy, KeepsRunsFewAndCopyingLogarithmic) {
  Dice dice(1);
  const PolicyCost steady = simulate_policy(65536, [] { return 16 * kMiB; });
  const PolicyCost mixed = simulate_policy(20000, [&] { return uint64_t{512} << dice.below(16); });
  for (const PolicyCost& cost : {steady, mixed}) {
    EXPECT_LE(cost.most_runs, 30U);
    EXPECT_LE(cost.copies, 6);
  }
}

TEST(ArchiveThreads, ReadersSeeWholeChainsWhileOthersArchiveAndMerge) {
  Rig rig;
  rig.log.add_random_blocks(20);
  rig.archive_all();
  const std::vector<PageId> pages = rig.log.pages();
  std::atomic<bool> done = false;
  const auto check_chains = [&] {
    for (const PageId page : pages) {
      const Lsn until(rig.archive->end().value() - 1);
      EXPECT_EQ(summarise(rig.archive->chain(page, until)), rig.log.chain(page, until));
    }
  };
  const auto check_scan = [&] {
    rig.archive->scan(
        {PageId(), 2048}, [](PageId) { return true; },
        [&](PageId page, std::span<const Record> records) {
          ASSERT_FALSE(records.empty());
          EXPECT_EQ(summarise(records), rig.log.chain(page, records.back().lsn));
        });
  };
  const std::vector<std::function<void()>> jobs{check_chains, check_chains, check_scan,
                                                [&] { rig.archive_all(); },
                                                [&] { rig.archive->merge_step(); }};
  std::vector<std::thread> threads;
  threads.reserve(jobs.size());
  for (const auto& job : jobs) {
    threads.emplace_back([&done, &job] {
      for (; !done; std::this_thread::yield()) job();
    });
  }
  while (rig.archive->stats().merges < 15) {
    rig.log.add_random_blocks(3);
    rig.archive_all();
    rig.archive->merge_step();
  }
  done = true;
  for (std::thread& thread : threads) thread.join();
  rig.merge_all();
  rig.expect_matches_log();
  rig.expect_no_litter();
}

}  // namespace
}  // namespace fosterfs::archive
