#include <atomic>
#include <thread>

#include "src/page/node.h"
#include "tests/fs/scrub/fixture.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kFirstPageOffset = kSuperblockArea;
constexpr uint64_t kSecondSuperblock = 64 * kKiB;

TEST_F(Scrub, ReadsAllThatIsInUseAndFindsASoundVolumeSound) {
  populate();
  file("large", pattern(6 * kMiB));
  remount();
  EXPECT_EQ(scrubber_->status().state, ScrubState::kNone);
  const VolumeStatus volume = test_volume().status();
  const ScrubStatus done = scrub();
  EXPECT_EQ(done.pages_repaired, 0U);
  EXPECT_FALSE(done.found_damage());
  EXPECT_GT(done.done_bytes, volume.used_bytes);
  EXPECT_LE(done.done_bytes, volume.used_bytes + volume.archive.bytes + kPageSize);
  remount();
  EXPECT_EQ(scrubber_->status(), done);
}

TEST_F(Scrub, RepairsEveryPageOfTheDeviceWhetherOrNotItIsCached) {
  populate();
  scrub();  // so that its own record splits no leaf below
  for (const bool cached : {false, true}) {
    remount();
    if (cached) {
      for (int i = 0; i < 100; ++i) read(find(std::to_string(i)));
      check();
    }
    scrubber_->start();
    test_volume().run_background();
    uint64_t spoiled = 0;
    for (const uint64_t offset : device().written_pages()) {
      if (offset < kFirstPageOffset) continue;
      ++spoiled % 7 == 0 ? device().make_unreadable(offset, 512) : device().flip_bit(offset + 70);
    }
    ASSERT_GT(spoiled, 170U);
    EXPECT_EQ(finish().pages_repaired, spoiled);
    crash();  // The repairs are on the device by the time that it has finished.
    expect_device_sound();
  }
}

TEST_F(Scrub, RepairsACachedPageThatNoOtherMemberCanRebuild) {
  const InodeId id = file("file", pattern(kPageSize));
  file("lap", pattern(9 * kMiB));
  remount();
  read(id);
  spoil(id, 0);
  test_volume().archive->die();
  const ScrubStatus done = scrub();
  EXPECT_EQ(done.pages_repaired, 1U);
  EXPECT_EQ(done.pages_lost, 0U);
  EXPECT_GT(done.archive_damage, 0U);
  const PageId page = extent(id).refs[0].page;
  EXPECT_EQ(as_text(device().peek(page.value() * kPageSize, kPageSize)), pattern(kPageSize));
}

TEST_F(Scrub, TakesNeitherDirtyNorPendingPagesForBad) {
  populate();
  EXPECT_EQ(scrub().pages_repaired, 0U);
  fs().fsync();
  crash();
  ASSERT_GT(test_volume().status().restart.pages_pending, 0U);
  EXPECT_EQ(scrub().pages_repaired, 0U);
}

TEST_F(Scrub, RepairsWritesThatTheDeviceDropped) {
  const InodeId id = file("file", pattern(kMiB));
  remount();
  device().drop_writes(true);
  write(id, 0, pattern(kMiB, 1));
  populate();
  test_volume().run_background();
  device().drop_writes(false);
  EXPECT_GT(scrub().pages_repaired, 256U + 150U);
  expect_device_sound();
}

TEST_F(Scrub, RepairsEitherSuperblockOfDataAndLog) {
  for (const uint64_t offset : {uint64_t{0}, kSecondSuperblock}) {
    device().flip_bit(offset + 30);
    test_volume().log->flip_bit(offset + 30);
    EXPECT_EQ(scrub().pages_repaired, 2U);
    EXPECT_TRUE(read_superblock(device()).intact);
    EXPECT_TRUE(read_superblock(*test_volume().log).intact);
  }
}

TEST_F(Scrub, FindsDamageInTheArchive) {
  populate();
  remount();
  const std::string largest = spoil_archive();
  const ScrubStatus done = scrub();
  EXPECT_EQ(done.archive_damage, 1U);
  EXPECT_NE(done.problem.find(largest), std::string::npos) << done.problem;
  EXPECT_EQ(check_volume(test_volume().volume(), {.archive = true}).problem_count, 1U);
}

TEST_F(Scrub, KeepsToItsRateAndCanBePausedResumedAndCancelled) {
  file("large", pattern(20 * kMiB));
  remount();
  EXPECT_ERRNO(ESRCH, scrubber_->pause());
  EXPECT_ERRNO(ESRCH, scrubber_->resume());
  scrubber_->start(kMiB);
  scheduler().run_for(6s);
  scrubber_->pause();
  const ScrubStatus paused = scrubber_->status();
  EXPECT_GE(paused.done_bytes, 6 * kMiB);
  EXPECT_LE(paused.done_bytes, 8 * kMiB);

  crash();
  scheduler().run_for(1min);
  EXPECT_EQ(scrubber_->status(), paused);
  scrubber_->resume(2 * kMiB);
  scheduler().run_for(3s);
  EXPECT_GE(scrubber_->status().done_bytes, paused.done_bytes + 6 * kMiB);

  scrubber_->cancel();
  const ScrubStatus cancelled = scrubber_->status();
  scheduler().run_for(1min);
  EXPECT_EQ(scrubber_->status(), cancelled);
  EXPECT_ERRNO(ESRCH, scrubber_->resume());
  scrubber_->start();
  EXPECT_EQ(scrubber_->status().done_bytes, 0U);
  EXPECT_EQ(scrubber_->status().rate, 0U);
}

TEST_F(Scrub, GoesOnAfterARemountOrACrashAndKeepsWhatItFound) {
  ruin_page(file("lost", pattern(kPageSize)), 0);
  const InodeId id = file("large", pattern(20 * kMiB));
  remount();
  for (const uint64_t page : {0, 2000, 5000}) spoil(id, page);
  scrubber_->start(kMiB);
  scheduler().run_for(3s);
  const ScrubStatus before = scrubber_->status();
  remount();
  EXPECT_EQ(scrubber_->status(), before);

  scheduler().run_for(12s);
  fs().fsync();
  crash();
  EXPECT_GT(scrubber_->status().done_bytes, 9 * kMiB);
  EXPECT_EQ(finish().pages_repaired, 3U);
  EXPECT_EQ(fs().damaged_files(), Strings{"/lost"});
  remount();
  EXPECT_EQ(check().pages_repaired, 0U);
}

TEST_F(Scrub, NeedsAWritableVolumeAndStopsWithTheLog) {
  file("large", pattern(4 * kMiB));
  scrubber_->start(kMiB);
  scheduler().run_for(1s);
  test_volume().log->die();
  file("more");
  EXPECT_ERRNO(EIO, fs().fsync());
  scheduler().run_for(1min);
  EXPECT_EQ(scrubber_->status().state, ScrubState::kPaused);
  EXPECT_NE(scrubber_->status().problem, "");
  EXPECT_ERRNO(EROFS, scrubber_->resume());
}

TEST_F(Scrub, VerifiesADegradedVolumeAndWaitsForARestore) {
  populate();
  ruin_page(find("1"), 1);
  test_volume().volume().fail_data("a test");
  EXPECT_EQ(scrub().pages_lost, 1U);

  test_volume().replace_data();
  scrubber_->start();
  scheduler().run_for(1min);
  EXPECT_EQ(scrubber_->status().done_bytes, 0U);
  test_volume().run_background();
  const ScrubStatus done = finish();
  EXPECT_EQ(done.pages_lost, 1U);
  EXPECT_EQ(done.pages_repaired, 0U);
}

TEST_F(Scrub, ListsFilesWithLostPagesUntilTheyAreOverwrittenOrDeleted) {
  const InodeId dir = directory("dir");
  const InodeId first = file("first", pattern(4 * kPageSize), dir);
  const InodeId second = file("second", pattern(4 * kPageSize), dir);
  const InodeId third = file("third", pattern(4 * kPageSize), dir);
  const InodeId last = file("last", pattern(kPageSize));
  for (const InodeId id : {first, second, third}) ruin_page(id, 1);
  ruin_page(first, 3);
  spoil(last, 0);
  const ScrubStatus done = scrub();
  EXPECT_EQ(done.pages_lost, 4U);
  EXPECT_EQ(done.pages_repaired, 1U);

  remount();
  EXPECT_EQ(fs().damaged_files(), (Strings{"/dir/first", "/dir/second", "/dir/third"}));
  EXPECT_EQ(read(first, 2 * kPageSize, kPageSize), pattern(kPageSize, 2 * kPageSize));
  EXPECT_ERRNO(EIO, read(first, kPageSize, 1));
  write(first, kPageSize, pattern(kPageSize));
  truncate(second, kPageSize);
  fs().unlink(dir, "third");
  EXPECT_EQ(fs().damaged_files(), Strings{"/dir/first"});
  write(first, 3 * kPageSize, pattern(kPageSize));
  EXPECT_EQ(fs().damaged_files(), Strings{});
  EXPECT_FALSE(scrub().found_damage());
  expect_device_sound();
}

TEST_F(Scrub, NamesTheFileThatAReplaceCouldNotRestoreWhole) {
  file("before", pattern(kMiB));
  const InodeId large = file("large", pattern(20 * kMiB));
  remount();
  test_volume().volume().fail_data("a test");
  test_volume().data->die(ENODEV);
  spoil_archive();
  file("after", pattern(10 * kMiB));  // which laps the log
  test_volume().replace_data();
  test_volume().run_background();
  EXPECT_EQ(test_volume().status().members.at(0).member.state, MemberState::kCurrent);
  EXPECT_GT(test_volume().status().pages_lost, 0U);

  remount();
  const uint64_t lost = scrub().pages_lost;
  EXPECT_EQ(fs().damaged_files(), Strings{"/large"});
  uint64_t unreadable = 0;
  for (uint64_t offset = 0; offset < 20 * kMiB; offset += kPageSize) {
    const auto compare = [&] { EXPECT_EQ(read(large, offset, 9), pattern(9, offset)); };
    if (error_of(compare).code() == EIO) ++unreadable;
  }
  EXPECT_GE(unreadable, lost);
  EXPECT_LT(unreadable, 400U);  // A lost leaf takes 160 pages with it.
}

using ScrubThreads = Scrub;

TEST_F(ScrubThreads, FindsNothingWrongBesideWritersAndCommands) {
  populate(30);
  std::atomic<int> running = 2;
  const auto churn = [&](int thread) {
    const std::string name = fmt::format("churn{}", thread);
    for (unsigned round = 0; round < 60; ++round) {
      const InodeId id = file(name, pattern(40 * kPageSize, round));
      write(id, round * 1000, pattern(20 * kPageSize, round + 1));
      truncate(id, round * 2000);
      if (round % 8 == 0) error_of([&] { scrubber_->pause(); });
      if (round % 4 == 0) scrubber_->start();
      fs().unlink(kRootInode, name);
      fs().forget(id, 1);
    }
    --running;
  };
  const std::jthread first(churn, 0);
  const std::jthread second(churn, 1);
  const std::jthread cleaner([&] {
    while (running > 0) test_volume().scheduler().run_for(3s);
  });
  while (running > 0) {
    scrubber_->start();
    for (int step = 0; step < 10; ++step) scheduler().run("scrub");
  }
  EXPECT_EQ(test_volume().status().pages_repaired, 0U);
  EXPECT_EQ(test_volume().status().pages_lost, 0U);
  EXPECT_EQ(events().count(Severity::kError), 0U) << events().text();
}

}  // namespace
}  // namespace fosterfs::testing
