#include <atomic>
#include <thread>

#include "fs/check/salvage.h"
#include "fs/scrub/scrubber.h"
#include "src/page/node.h"
#include "tests/fs/posix/fixture.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;
using Strings = std::vector<std::string>;

constexpr uint64_t kFirstPageOffset = kSuperblockArea;
constexpr uint64_t kSecondSuperblock = 64 * kKiB;

class Scrub : public ::testing::Test, public Mounted {
 protected:
  Scrub() { attach(); }

  void attach() {
    scrubber_.emplace(test_volume().volume(), fs(), Runtime{clock(), scheduler(), events()});
  }
  void remount() {
    scrubber_->close();
    scrubber_.reset();
    Mounted::remount({.atime = AtimePolicy::kNever});
    attach();
  }
  void crash() {
    scrubber_.reset();
    Mounted::crash();
    attach();
  }
  void lose_page(InodeId id, uint64_t page) {
    scrubber_.reset();
    Mounted::lose_page(id, page);
    attach();
  }

  ScrubStatus finish() {
    scheduler().run_for(1h);
    EXPECT_EQ(scrubber_->status().state, ScrubState::kFinished) << events().text();
    return scrubber_->status();
  }
  ScrubStatus scrub() {
    scrubber_->start();
    return finish();
  }

  MemoryDevice& device() { return *test_volume().data; }
  void spoil(InodeId id, uint64_t page) {
    const DataRef ref = extent(id, page / posix::Extent::kPages).refs[page % posix::Extent::kPages];
    device().flip_bit(ref.page.value() * kPageSize);
  }

  // Returns the name of the file.
  std::string spoil_archive() {
    MemoryStore& archive = *test_volume().archive;
    const std::string largest = std::ranges::max(
        archive.list(), {}, [&](const std::string& name) { return archive.peek(name).size(); });
    archive.flip_bit(largest, archive.peek(largest).size() / 2);
    return largest;
  }

  // Shows that the device alone holds every page.
  void expect_device_sound() {
    remount();
    const CheckReport report = check();
    EXPECT_EQ(report.problems, Strings{});
    EXPECT_EQ(report.pages_repaired, 0U);
  }

  // Enough files for a tree of two levels.
  void populate(int files = 100) {
    for (int i = 0; i < files; ++i) file(std::to_string(i), pattern(i % 2 == 0 ? 1500 : 9000, i));
  }

  std::optional<Scrubber> scrubber_;
};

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
  lose_page(file("lost", pattern(kPageSize)), 0);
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
  lose_page(find("1"), 1);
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
  for (const InodeId id : {first, second, third}) lose_page(id, 1);
  lose_page(first, 3);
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

// A leaf is zeroed on the device, and so is all that has been archived until then.
class LostLeaf : public Scrub {
 protected:
  LostLeaf() {
    dir_ = directory("dir");
    for (int i = 0; i < 80; ++i) file(fmt::format("f{}", i), pattern(1500, i), dir_);
    large_ = file("large", pattern(9 * kMiB));  // which laps the log
    last_ = file("last", pattern(kPageSize));
    remount();
  }

  void lose_leaf(const Key& key, uint8_t level = 0) {
    for (const uint64_t offset : device().written_pages()) {
      const Bytes page = device().peek(offset, kPageSize);
      const Node node(page);
      if (node.id().value() * kPageSize != offset || node.level() != level) continue;
      if (node.tree() != TreeId::kFiles || !node.fences().covers(key)) continue;
      lost_.emplace_back(offset, page);
      device().poke(offset, Bytes(kPageSize));
    }
    ASSERT_FALSE(lost_.empty());
    MemoryStore& archive = *test_volume().archive;
    for (const std::string& name : archive.list()) {
      if (name.starts_with("run-")) archive.poke(name, Bytes(archive.peek(name).size()));
    }
    remount();
  }

  // Those of the small files that give EIO. The others must be right.
  Strings unreadable() {
    Strings paths;
    for (int i = 0; i < 80; ++i) {
      const std::string name = fmt::format("f{}", i);
      const Error error = error_of([&] { EXPECT_EQ(read(find(name, dir_)), pattern(1500, i)); });
      if (error.code() == 0) continue;
      EXPECT_EQ(error.code(), EIO);
      paths.push_back("/dir/" + name);
    }
    return paths;
  }

  InodeId dir_;
  InodeId large_;
  InodeId last_;
  std::vector<std::pair<uint64_t, Bytes>> lost_;
};

TEST_F(LostLeaf, CostsOnlyItsOwnFilesWhichAreNamedAndCanBeDeletedOrReplaced) {
  const InodeId victim = find("f40", dir_);
  lose_leaf(posix::inode_key(victim));
  EXPECT_EQ(scrub().pages_lost, 1U);
  const Strings named = fs().damaged_files();
  EXPECT_EQ(named, unreadable());
  EXPECT_TRUE(std::ranges::is_permutation(named, check().damaged_files));
  ASSERT_GE(named.size(), 2U);
  ASSERT_LE(named.size(), 4U);
  EXPECT_TRUE(fs().lookup(dir_, "f40").value_or(Attributes{}).lost);
  EXPECT_ERRNO(EIO, fs().getattr(victim));
  fs().forget(victim, 1);
  EXPECT_EQ(read(last_), pattern(kPageSize));

  for (const std::string& path : named) {
    if (path != "/dir/f40") fs().unlink(dir_, path.substr(5));
  }
  file("new", "new", dir_);
  fs().rename(dir_, "new", dir_, "f40");
  EXPECT_EQ(read(find("f40", dir_)), "new");
  EXPECT_EQ(fs().damaged_files(), Strings{});
  EXPECT_EQ(names(dir_).size(), 2 + 80 - named.size() + 1);
}

TEST_F(LostLeaf, OfExtentsCostsOnlyThatRangeAndTheRestIsFreedOnDeletion) {
  lose_leaf(posix::extent_key(large_, 30));
  EXPECT_ERRNO(EIO, read(large_, 30 * posix::Extent::kPages * kPageSize, 1));
  EXPECT_EQ(fs().damaged_files(), Strings{"/large"});
  EXPECT_EQ(read(large_, 0, kMiB), pattern(kMiB));
  EXPECT_EQ(read(large_, 8 * kMiB), pattern(kMiB, 8 * kMiB));
  EXPECT_EQ(scrub().pages_lost, 1U);
  EXPECT_EQ(fs().damaged_files(), Strings{"/large"});

  const uint64_t free_before = fs().statfs().free_pages;
  fs().unlink(kRootInode, "large");
  reclaim();
  EXPECT_GT(fs().statfs().free_pages, free_before + (8 * kMiB / kPageSize));
  EXPECT_EQ(fs().damaged_files(), Strings{});

  for (const auto& [offset, page] : lost_) device().poke(offset, page);
  scheduler().run_for(1min);
  EXPECT_EQ(problems(), "");
  EXPECT_EQ(check().pending_orphans, 0U);
}

TEST_F(LostLeaf, OfADirectoryNamesItAndLeavesTheListOnceItIsBack) {
  lose_leaf(posix::cookie_key(dir_, 70));
  EXPECT_EQ(scrub().pages_lost, 1U);
  const Strings named = fs().damaged_files();
  EXPECT_EQ(std::ranges::count(named, "/dir"), 1);
  EXPECT_ERRNO(EIO, fs().readdir(dir_, 69, [](const DirectoryEntry&) { return true; }));

  for (const auto& [offset, page] : lost_) device().poke(offset, page);
  EXPECT_EQ(scrub().pages_lost, 0U);
  EXPECT_EQ(fs().damaged_files(), Strings{});
}

TEST_F(LostLeaf, ThatHoldsTheScrubsOwnRecordDoesNotStopIt) {
  lose_leaf(posix::lease_key());
  EXPECT_EQ(scrub().pages_lost, 1U);
  EXPECT_EQ(fs().damaged_files().at(0), "/");
}

TEST_F(LostLeaf, IsNotWhatAnArchiveThatIsAwayForAMomentMakesOfASoundOne) {
  const InodeId victim = find("f40", dir_);
  test_volume().volume().fail_data("a test");
  remount();
  ASSERT_NE(find("f0", dir_), InodeId());
  ASSERT_TRUE(posix::find_entry(store(), dir_, "f40"));
  ASSERT_EQ(fs().seek(large_, 0, SeekTarget::kHole), 9 * kMiB);  // which loads its leaves
  scrubber_->start();
  bool away = true;
  test_volume().archive->set_hook([&](const auto&...) {
    if (away) fail(EMFILE, "too many open files");
  });

  EXPECT_ERRNO(EIO, fs().lookup(dir_, "f40"));
  EXPECT_ERRNO(EIO, fs().unlink(dir_, "f40"));
  EXPECT_ERRNO(EIO, read(large_));
  EXPECT_ERRNO(EIO, salvage_volume(test_volume().volume(), kUser, clock(), [](const auto&) {}));
  scheduler().run_for(5s);
  away = false;
  EXPECT_EQ(fs().damaged_files(), Strings{});
  EXPECT_FALSE(finish().found_damage());
  EXPECT_EQ(find("f40", dir_), victim);
  EXPECT_EQ(problems(), "");
  test_volume().archive->set_hook({});
}

class Salvage : public LostLeaf {
 protected:
  // Returns what it says.
  std::string salvage() {
    std::string notes;
    salvage_volume(test_volume().volume(), kUser, clock(),
                   [&](const std::string& note) { notes += note + '\n'; });
    EXPECT_EQ(problems(), "") << notes;
    return notes;
  }
};

TEST_F(Salvage, ChangesNothingIfNoNodeIsLost) {
  const Lsn end = store().end_lsn();
  EXPECT_EQ(salvage(), "");
  EXPECT_EQ(store().end_lsn(), end);
}

TEST_F(Salvage, MovesAFileWithLostExtentsAsideAndFreesTheirPages) {
  lose_leaf(posix::extent_key(large_, 30));
  const uint64_t free_before = fs().statfs().free_pages;
  const std::string name = fmt::format("{}-large", large_);
  EXPECT_NE(salvage().find("/lost+found/" + name + ": put here"), std::string::npos);
  remount();
  EXPECT_EQ(find("large"), InodeId());
  EXPECT_EQ(find(name, find("lost+found")), large_);
  EXPECT_EQ(read(large_, 8 * kMiB), pattern(kMiB, 8 * kMiB));
  EXPECT_GT(fs().statfs().free_pages, free_before);
}

TEST_F(Salvage, RebuildsOneIndexOfADirectoryFromTheOther) {
  const InodeId many = directory("many");
  for (int i = 0; i < 600; ++i) fs().link(last_, many, fmt::format("name{}", i));
  const Strings before = names(many);
  remount();
  lose_leaf(posix::name_key(many, "name300"));
  lose_leaf(posix::link_key(last_, many, 300));
  salvage();
  remount();
  EXPECT_EQ(names(many), before);
  EXPECT_EQ(fs().getattr(find("name300", many)).links, 601U);
}

TEST_F(Salvage, GivesUpALostBranch) {
  for (int i = 0; i < 600; ++i) file(fmt::format("g{}", i), pattern(1900, i));
  remount();
  lose_leaf(posix::inode_key(find("g590")), 1);
  EXPECT_NE(salvage().find("/g590: removed"), std::string::npos);
  remount();
  EXPECT_EQ(read(last_), pattern(kPageSize));
  EXPECT_EQ(read(file("new", "new")), "new");
}

TEST_F(Salvage, ThatIsCutShortBarsWritableMountsAndIsFinishedByAnother) {
  lose_leaf(posix::extent_key(large_, 30));
  const auto interrupt = [](const std::string&) { fail(EINTR, "interrupted"); };
  EXPECT_ERRNO(EINTR, salvage_volume(test_volume().volume(), kUser, clock(), interrupt));
  EXPECT_ERRNO(EUCLEAN, FileSystem(store(), {}, {clock(), scheduler(), events()}));
  EXPECT_NE(problems().find("cut short"), std::string::npos);
  EXPECT_NE(salvage().find("-large: put here"), std::string::npos);
}

// Erasing records behind the file system's back stands for a lost node that has been given up.
TEST(SalvageOfAnyStretchOfRecords, LeavesASoundVolumeWithNoWrongByteOutsideLostAndFound) {
  for (uint64_t seed = 0; seed < 150; ++seed) {
    SCOPED_TRACE(seed);
    Mounted volume;
    std::map<InodeId, std::string> contents;
    InodeId in = kRootInode;
    for (int i = 0; i < 4; ++i) {
      const std::string content = pattern(i % 2 == 0 ? 2000 : 70 * kPageSize, i);
      const InodeId id = volume.file("file", content, in);
      contents[id] = content;
      volume.fs().setxattr(id, "user.a", Bytes(i * 1300));
      volume.fs().link(id, kRootInode, fmt::format("link{}", i));
      volume.fs().symlink(in, "symlink", pattern(i * 1000 + 1), kUser);
      in = volume.directory("sub", in);
      volume.fs().setxattr(in, "user.a", Bytes(10));
    }
    volume.fs().tmpfile(kRootInode, 0600, kUser);
    std::vector<Key> keys;
    volume.store().scan({}, {},
                        [&](KeyView key, ByteView) { return !keys.emplace_back(key).empty(); });
    volume.truncate(volume.scattered_file("cut", 70), 0);

    Dice dice(seed);
    for (int stretch = 0; stretch < 2; ++stretch) {
      const size_t first = seed % 5 == 0 && stretch == 0 ? 0 : dice.below(keys.size());
      const Key& last = keys[std::min(first + dice.below(12), keys.size() - 1)];
      volume.store().scan(keys[first], last + '\0', [&](KeyView key, ByteView) {
        volume.erase(Key(key));
        return true;
      });
    }
    volume.put(posix::salvage_key(), {});
    salvage_volume(volume.test_volume().volume(), kUser, volume.clock(), [](const std::string&) {});
    ASSERT_EQ(volume.problems(), "");
    for (const auto& [id, content] : contents) {
      const std::optional<posix::Inode> inode = posix::find_inode(volume.store(), id);
      if (!inode || volume.read(id) == content) continue;
      EXPECT_EQ(inode->parent, volume.find("lost+found"));
      EXPECT_EQ(inode->links, 1U);
    }
  }
}

TEST_F(Scrub, NamesTheFileThatAReplaceCouldNotRestoreWhole) {
  file("before", pattern(kMiB));
  const InodeId large = file("large", pattern(20 * kMiB));
  remount();
  test_volume().volume().fail_data("a test");
  spoil_archive();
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
