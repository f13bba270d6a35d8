// Archives that are made from another, or from pages: backups, first bases and rescues.
#include "archive/mend/base_builder.h"
#include "tests/archive/world.h"

namespace fosterfs::archive {
namespace {

using namespace std::chrono_literals;

TEST(ArchiveBackup, ARepeatCopiesOnlyWhatIsNewThoughTheSourceWasFolded) {
  World world;
  world.retain = 0s;
  MemoryStore copy("/backup");
  for (uint64_t page = 0; page < 200; ++page) world.write(page, 4000);
  world.commit();
  const uint64_t first = world.back_up(copy);
  EXPECT_EQ(world.back_up(copy), 0U);
  world.write(7, 4000);
  world.write(150, 4000);
  world.commit();
  world.settle();
  EXPECT_LT(world.back_up(copy), first / 75);
  world.expect_history(copy);
}

TEST(ArchiveBackup, AnInterruptedOneLeavesThePreviousUsable) {
  World world;
  MemoryStore previous("/backup");
  world.change(6);
  world.back_up(previous);
  const Lsn before = world.log.end();
  world.change(8);
  world.archive->add_mark("new", world.now);
  for (uint64_t step = 0; !HasFailure(); ++step) {
    for (const uint64_t seed : {testing::kLoseUnflushed, testing::kKeepUnflushed, step + 2}) {
      SCOPED_TRACE(fmt::format("step {}, seed {}", step, seed));
      const auto copy = previous.clone();
      testing::PowerSupply power({copy.get()});
      power.cut_after(step);
      const bool done = error_of([&] { world.back_up(*copy); }).code() == 0;
      power.restore(seed);
      const Lsn end = Archive(*copy, Access::kReadOnly).end();
      EXPECT_TRUE(end == world.log.end() || (end == before && !done));
      EXPECT_EQ(Archive(*copy, Access::kReadOnly).marks().size(), end == before ? 0U : 1U);
      world.expect_history(*copy);
      world.back_up(*copy);
      const Archive after(*copy, Access::kReadOnly);
      EXPECT_EQ(after.marks().size(), 1U);
      EXPECT_EQ(copy->list().size(), after.files().size() + 4);
      if (done) return;
    }
  }
}

// Stops a backup once it has published some parts.
void interrupt_backup(World& world, MemoryStore& copy) {
  const size_t before = copy.list().size();
  const Archive reader(world.store, Access::kReadOnly, world.tuning);
  Backup backup(reader, copy, world.tuning);
  while (copy.list().size() < before + 8) ASSERT_TRUE(backup.step());
}

TEST(ArchiveBackup, AnInterruptedOneGoesOnUnlessTheSourceHasFoldedWhatItPromised) {
  for (const bool is_first : {true, false}) {
    for (const bool folds : {false, true}) {
      SCOPED_TRACE(fmt::format("first: {}, folds: {}", is_first, folds));
      World world;
      world.retain = folds ? 0s : 24h;
      MemoryStore copy("/backup");
      world.change(3);
      if (!is_first) world.back_up(copy);
      for (uint64_t span = 0; span < 10; ++span) world.write(256 * span, 4000);
      world.change(20);
      const auto untouched = copy.clone();
      interrupt_backup(world, copy);
      if (!is_first) world.expect_history(copy);
      world.change(4);
      world.settle();
      const uint64_t whole = world.back_up(*untouched);
      const uint64_t rest = world.back_up(copy);
      EXPECT_TRUE(folds ? rest == whole : rest < whole * 3 / 4) << rest << " of " << whole;
      world.expect_history(copy);
      EXPECT_EQ(copy.list().size(), Archive(copy, Access::kReadOnly).files().size() + 2);
    }
  }
}

TEST(ArchiveBackup, WhatAnInterruptedOneLeftIsVerifiedAndABadPartIsNotKept) {
  World world;
  MemoryStore copy("/backup");
  for (uint64_t span = 0; span < 10; ++span) world.write(256 * span, 4000);
  world.change(20);
  interrupt_backup(world, copy);
  copy.flip_bit(copy.list().at(1), 1000);
  EXPECT_EQ(error_of([&] { world.back_up(copy); }).code(), kDamaged);
  world.back_up(copy);
  world.expect_history(copy);
}

TEST(ArchiveBackup, RefusesAForeignANewerAndADamagedArchive) {
  World world;
  world.change(2);
  const auto older = world.store.clone();
  world.change(2);
  MemoryStore copy("/backup");
  archive::format_store(copy, test_volume(2));
  EXPECT_EQ(error_of([&] { world.back_up(copy); }).code(), EEXIST);
  const Archive old(*older, Access::kReadOnly);
  EXPECT_EQ(error_of([&] { Backup(old, world.store).step(); }).code(), EEXIST);

  World rolled_back(2);
  rolled_back.change(6);
  EXPECT_EQ(error_of([&] { rolled_back.back_up(*older); }).code(), EEXIST);

  world.store.flip_bit(world.run_files().back(), 600);
  MemoryStore fresh("/fresh");
  EXPECT_EQ(error_of([&] { world.back_up(fresh); }).code(), kDamaged);
  EXPECT_EQ(Archive(fresh, Access::kReadOnly).end(), wal::kFirstLsn);
}

TEST(ArchiveBackup, KeepsTheMarksThatWereLostWithAnArchive) {
  World world;
  MemoryStore copy("/backup");
  world.change(2);
  const auto unmarked = world.store.clone();
  world.archive->add_mark("only here", world.now);
  world.back_up(copy);
  world.store.roll_back(*unmarked);
  ++world.volume.generation;
  archive::write_identity(world.store, world.volume);
  EXPECT_EQ(error_of([&] { world.back_up(copy); }).code(), EEXIST);
  Archive(copy, Access::kReadWrite).remove_mark("only here");
  world.back_up(copy);
  EXPECT_EQ(archive::read_identity(copy).generation, world.volume.generation);
}

TEST(ArchiveBackup, RefusesTheArchiveThatTookItsSourcesPlace) {
  World world;
  world.change(2);
  const auto successor = world.store.clone();
  ++world.volume.generation;
  archive::write_identity(*successor, world.volume);
  EXPECT_EQ(error_of([&] { world.back_up(*successor); }).code(), EEXIST);
  EXPECT_EQ(archive::read_identity(*successor).generation, world.volume.generation);
}

TEST(ArchiveBackup, ASourceThatDiesAtAnyReadLeavesThePreviousUsable) {
  World world;
  MemoryStore previous("/backup");
  world.change(3);
  world.back_up(previous);
  world.change(4);
  for (uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    const auto copy = previous.clone();
    uint64_t count = 0;
    world.store.set_hook([&](const Io&) {
      if (count++ == step) world.store.die();
    });
    const Error error = error_of([&] { world.back_up(*copy); });
    world.store.set_hook({});
    world.store.revive();
    if (count <= step) return;
    EXPECT_TRUE(error.code() != 0 || Archive(*copy, Access::kReadOnly).end() == world.log.end());
    world.expect_history(*copy);
    world.back_up(*copy);
    expect_holds(Archive(*copy, Access::kReadOnly), world.pages);
  }
}

TEST(ArchiveFirstBase, PagesInAnyOrderAndTheLogBesideThemMakeAWholeArchive) {
  for (uint64_t seed = 1; seed <= 6; ++seed) {
    World world(seed);
    world.change(20);
    world.archive.reset();
    archive::format_store(world.store, world.volume);
    world.reopen();
    BaseBuilder builder(*world.archive, world.log.end(), world.volume);
    EXPECT_EQ(error_of([&] { world.archive->add_mark("early", world.now); }).code(), EBUSY);
    const auto give = [&](PageId page) {
      if (!world.pages.contains(page)) return;
      const auto [lsn, sum] = world.pages[page];
      builder.add({page, PageKind::kData, lsn, sum}, world.content[page]);
    };
    for (uint64_t i = 0; i < 72; ++i) {
      give(PageId(256 * (i % 6) + i / 6));
      for (int repeat = 0; repeat < 20; ++repeat) give(PageId(world.dice.below(12)));
      if (i % 8 == 0) world.change(1);
      builder.step();
      world.step();
    }
    EXPECT_EQ(world.verify().size(), 1U);
    builder.finish(world.now);
    while (builder.step()) world.step();
    EXPECT_TRUE(world.verify().empty());
    EXPECT_TRUE(world.archive->marks().empty());
    expect_holds(*world.archive, world.pages);
    world.change(5);
    world.settle();
    world.expect_history(world.store);
    EXPECT_EQ(world.run_files().size(), world.archive->files().size());
  }
}

TEST(ArchiveRescue, PagesThatWereFreedLeaveAtTheNextFold) {
  World world;
  for (uint64_t page = 250; page < 262; ++page) world.write(page);
  world.commit();
  world.free(252, 4);
  world.free(256, 4);
  world.log.close();
  world.archive->rescue(world.log.end(), world.now, world.volume,
                        [&](const PageSink& sink) { sink.add_free({PageId(252), 8}); });
  world.retain = {};
  world.settle();
  EXPECT_EQ(world.scan().size(), 4U);
  expect_holds(*world.archive, world.pages);
}

TEST(ArchiveRescue, PagesStandInForTheLogAndCanBeTakenBack) {
  World world;
  world.change(3);
  world.commit();
  const Lsn before = world.archive->end();
  for (uint64_t page = 0; page < 6; ++page) world.write(page);
  world.log.close();
  world.archive->rescue(world.log.end(), world.now, world.volume, [&](const PageSink& sink) {
    for (PageId page; page < PageId(6); page = page + 1) {
      const auto [lsn, sum] = world.pages[page];
      sink.add({page, PageKind::kData, lsn, sum}, world.content[page]);
    }
  });
  world.archive->add_mark("late", world.now);
  world.reopen();
  expect_holds(*world.archive, world.pages);
  MemoryStore copy("/backup");
  world.back_up(copy);
  EXPECT_EQ(world.back_up(copy), 0U);
  world.archive->drop_last_run();
  world.archive.reset();
  world.store.power_cut(testing::kLoseUnflushed);
  world.reopen();
  EXPECT_EQ(world.archive->end(), before);
  world.archive_all();
  EXPECT_TRUE(world.archive->marks().empty());
  world.change(8);
  world.settle();
  EXPECT_EQ(error_of([&] { world.back_up(copy); }).code(), EEXIST);
}

}  // namespace
}  // namespace fosterfs::archive
