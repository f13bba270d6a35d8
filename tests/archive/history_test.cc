// Folding, marks, limits, and what an archive remembers.
#include <thread>

#include "archive/fold/fold_policy.h"
#include "tests/archive/world.h"

namespace fosterfs::archive {
namespace {

using namespace std::chrono_literals;

std::vector<std::string> names_of(const std::vector<Point>& marks) {
  std::vector<std::string> names;
  names.reserve(marks.size());
  for (const Point& mark : marks) names.push_back(mark.mark);
  return names;
}

void take_some_steps(World& world) {
  for (uint64_t steps = world.dice.below(14); steps > 0; --steps) world.step();
}

void back_up_and_fold(World& world, MemoryStore& copy, const std::vector<std::string>& marks) {
  world.back_up(copy);
  Archive upkeep(copy, Access::kReadWrite, world.tuning);
  for (int i = 0; i < 9; ++i) upkeep.fold_step(world.retention(), FoldEffort::kExpired);
  EXPECT_EQ(names_of(upkeep.marks()), marks);
  world.expect_history(copy);
}

TEST(ArchiveHistory, EveryMarkAndRetainedMomentSurvivesAnyMixOfWork) {
  for (uint64_t seed = 1; seed <= 12 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    World world(seed);
    MemoryStore copy("/backup");
    std::vector<std::string> marks;
    std::optional<Archive> reader;
    for (int round = 0; round < 40 && !HasFailure(); ++round) {
      world.change(static_cast<int>(world.dice.below(3)) + 1);
      take_some_steps(world);
      const uint64_t roll = world.dice.below(12);
      if (roll < 2) marks.push_back(world.archive->add_mark(std::to_string(round), world.now).mark);
      if (roll == 2 && !marks.empty()) {
        world.archive->remove_mark(marks.front());
        marks.erase(marks.begin());
      }
      if (roll == 3 || roll == 4) world.reopen();
      if (roll == 5) reader.emplace(world.store, Access::kReadOnly, world.tuning);
      if (roll == 6 && reader) expect_holds(*reader, world.states[reader->end()]);
      if (roll == 7 || roll == 8) back_up_and_fold(world, copy, marks);
      expect_holds(*world.archive, world.pages);
      if (round % 4 == 0) world.expect_history(world.store);
    }
    reader.reset();
    world.settle();
    world.expect_history(world.store);
    EXPECT_EQ(names_of(world.archive->marks()), marks);
    EXPECT_EQ(world.run_files(), world.archive->files());
    EXPECT_EQ(world.archive->time_span().oldest->time, world.now - world.retain);
    EXPECT_TRUE(world.verify().empty());
  }
}

// `marked` follows whether the mark must survive.
void fold_twice(World& world, bool& marked) {
  world.change(5);
  world.archive->add_mark("kept", world.now);
  marked = true;
  world.archive->add_mark("dropped", world.now);
  world.change(6);
  world.settle();
  world.archive->remove_mark("dropped");
  world.change(4);
  world.settle();
}

void expect_it_recovers(World& world, bool marked) {
  world.expect_history(world.store);
  EXPECT_GE(std::ranges::count(world.archive->marks(), "kept", &Point::mark), marked ? 1 : 0);
  world.change(5);
  world.settle();
  world.expect_history(world.store);
  EXPECT_EQ(world.run_files(), world.archive->files());
  EXPECT_EQ(world.store.drafts(), 0U);
}

TEST(ArchiveHistory, APowerCutAtAnyStepOfAFoldLosesNothingAndLeavesNoLitter) {
  for (uint64_t step = 0; !HasFailure(); ++step) {
    for (const uint64_t seed : {testing::kLoseUnflushed, testing::kKeepUnflushed, step + 2}) {
      SCOPED_TRACE(fmt::format("step {}, seed {}", step, seed));
      World world;
      bool marked = false;
      testing::PowerSupply power({&world.store});
      power.cut_after(step);
      error_of([&] { fold_twice(world, marked); });
      if (!power.is_cut()) {
        EXPECT_GE(world.archive->stats().folds, 2U);
        return;
      }
      world.archive.reset();
      power.restore(seed);
      world.reopen();
      expect_it_recovers(world, marked);
    }
  }
}

TEST(ArchiveHistory, AnErrorAtAnyStepOfAFoldLosesNothingAndLeavesNoLitter) {
  for (uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    World world;
    bool marked = false;
    uint64_t count = 0;
    world.store.set_hook([&](const Io& io) {
      if (count++ != step) return;
      if (io.kind != IoKind::kPublish) fail(EIO, "injected");
      world.store.fail_next_publish_late();
    });
    error_of([&] { fold_twice(world, marked); });
    world.store.set_hook({});
    if (count <= step) return;
    expect_it_recovers(world, marked);
  }
}

TEST(ArchiveHistory, InputsStayUntilAPartOfTheBaseIsVerified) {
  for (const bool crash : {false, true}) {
    for (const size_t bad_part : {0U, 1U}) {
      World world;
      world.change(20);
      world.merge_all();
      world.store.set_hook([&, seen = std::set<std::string>()](const Io& io) mutable {
        if (io.kind != IoKind::kOpen || !io.name.starts_with("base")) return;
        if (!seen.emplace(io.name).second || seen.size() != bad_part + 1) return;
        world.store.flip_bit(std::string(io.name), 1000);
        if (crash) world.store.power_off();
      });
      EXPECT_EQ(error_of([&] { world.settle(); }).code(), crash ? EIO : kDamaged);
      world.store.set_hook({});
      if (crash) {
        world.archive.reset();
        world.store.power_on(testing::kKeepUnflushed);
        world.reopen();
      }
      expect_it_recovers(world, false);
    }
  }
}

TEST(ArchiveHistory, ABaseHoldsOnlyWhatIsLiveOrMarkedAndNeedsLittleWorkingSpace) {
  World world;
  world.retain = 0s;
  const auto fill = [&](uint64_t first) {
    for (uint64_t span = 0; span < 20; ++span) world.write(first + 256 * span, 4000);
    world.commit();
  };
  const auto pages_held = [&] {
    world.settle();
    return world.archive->stats().bytes / 4300.0;
  };
  fill(0);
  world.archive->add_mark("old", world.now);
  for (uint64_t span = 0; span < 20; ++span) world.free(256 * span, 1);
  for (int round = 0; round < 10; ++round) fill(1);
  EXPECT_NEAR(pages_held(), 40, 3);
  world.expect_history(world.store);

  world.archive->remove_mark("old");
  world.store.set_capacity(world.store.used() + 3 * kPageSize);
  EXPECT_NEAR(pages_held(), 20, 2);
  world.expect_history(world.store);
}

TEST(ArchiveHistory, ACompactionEndsOnlyWhenItsInputsAreGoneWhoeverElseFoldsOrReads) {
  World world;
  const auto compact = [&] {
    while (world.archive->fold_step(world.retention(), FoldEffort::kExpired)) {
    }
    EXPECT_EQ(world.run_files(), world.archive->files());
  };
  for (int round = 0; round < 100; ++round) {
    world.change(5);
    const std::jthread other(compact);
    compact();
  }

  world.change(5);
  world.archive->scan(
      {world.pages.begin()->first, 1}, [](PageId) { return true; },
      [&](PageId, std::span<const Record>) {
        for (int step = 0; step < 1000; ++step) {
          ASSERT_TRUE(world.archive->fold_step(world.retention(), FoldEffort::kExpired));
        }
      });
  compact();
}

TEST(ArchiveHistory, FoldingWaitsUntilItPays) {
  World world;
  world.tuning.least_fold_bytes = 20 * kKiB;
  world.reopen();
  for (int second = 0; second < 100; ++second) {
    world.change(1);
    world.settle(FoldEffort::kWhenItPays);
    ASSERT_LT(world.archive->stats().bytes, 80 * kKiB);
  }
  const uint64_t folds = world.archive->stats().folds;
  EXPECT_LT(folds, 12U);
  for (int hour = 0; hour < 5; ++hour) {
    world.now += 1h;
    world.settle(FoldEffort::kWhenItPays);
  }
  EXPECT_EQ(world.archive->stats().folds, folds + 1);
}

TEST(ArchiveHistory, HistoryGivesWayToTheLimitAndMarksStay) {
  for (const bool by_store : {false, true}) {
    World world;
    world.retain = 24h;
    world.limit = by_store ? kGiB : 80 * kKiB;
    if (by_store) world.store.set_capacity(110 * kKiB);
    world.change(10);
    world.archive->add_mark("early", world.now);
    for (int second = 0; second < 150; ++second) {
      world.change(1);
      world.settle(FoldEffort::kWhenItPays);
      ASSERT_FALSE(world.archive->is_full());
    }
    EXPECT_TRUE(world.archive->point_at(world.now - 3s));
    EXPECT_FALSE(world.archive->point_at(world.now - 100s));
    world.expect_history(world.store);
  }
}

TEST(ArchiveHistory, AFullArchiveTakesDeletesAndThenHasRoom) {
  World world;
  world.retain = 24h;
  world.limit = 400 * kKiB;
  for (uint64_t page = 0; page < 110; ++page) world.write(page, 4000);
  world.commit();
  world.settle(FoldEffort::kEverything);
  EXPECT_TRUE(world.archive->is_full());
  world.write(0);
  world.commit();
  EXPECT_FALSE(world.step(FoldEffort::kEverything)) << "there is nothing to gain";
  world.free(0, 50);
  world.commit();
  world.settle(FoldEffort::kEverything);
  EXPECT_FALSE(world.archive->is_full());
}

// Runs of one part each, which share no page, so that a fold frees nothing until it ends.
void add_wide_runs(World& world) {
  for (uint64_t run = 0; run < 20; ++run) {
    for (uint64_t i = 0; i < 8; ++i) world.write(256 * (20 * i + run), 4000);
    world.commit();
  }
}

void fold_all(const World& world, FoldEffort effort) {
  while (world.archive->fold_step(world.retention(), effort)) {
  }
}

TEST(ArchiveHistory, AFoldTakesOnlyAsManyRunsAsItHasRoomFor) {
  World world;
  world.retain = 0s;
  add_wide_runs(world);
  world.store.set_capacity(world.store.used() + 200 * kKiB);
  fold_all(world, FoldEffort::kExpired);
  EXPECT_EQ(world.archive->stats().runs, 1U);
  world.expect_history(world.store);
}

TEST(ArchiveHistory, ALargeStoreIsShortOfSpaceWhileAFoldStillFits) {
  MemoryStore store("/archive");
  Storage storage(store, {}, {});
  const auto sized = [&](PartName name, uint64_t size) {
    name.size = size;
    return std::make_shared<const archive::Run>(
        archive::Run{{std::make_shared<const Part>(storage, name)}});
  };
  Runs runs(1600, sized(PartName::base(1, Lsn(8192)), 64 * kMiB));
  runs.push_back(sized(PartName::run(Lsn(8192), Lsn(16384)), 300 * kMiB));
  EXPECT_GT(shortfall(runs, measure_space(runs, 700 * kMiB, 0, {}), 0), 0U);
  EXPECT_EQ(shortfall(runs, measure_space(runs, 2 * kGiB, 0, {}), 0), 0U);
}

TEST(ArchiveHistory, AFoldWaitsForAReaderRatherThanFillTheStore) {
  World world;
  add_wide_runs(world);
  world.settle();
  world.store.set_capacity(world.store.used() * 7 / 4);
  world.change(5);
  {
    const Archive reader(world.store, Access::kReadOnly);
    for (const FoldEffort effort : {FoldEffort::kExpired, FoldEffort::kEverything}) {
      EXPECT_EQ(error_of([&] { fold_all(world, effort); }).code(), EBUSY);
      EXPECT_FALSE(world.archive->is_full());
    }
  }
  world.settle();
  world.expect_history(world.store);
  EXPECT_EQ(world.run_files(), world.archive->files());
}

TEST(ArchiveHistory, AWrongClockNeitherStopsFoldingNorCostsHistory) {
  World world;
  world.write(1);
  world.log.close(true, 1000h);
  world.write(1);
  world.log.close(true, -1000h);
  world.change(10);
  const Lsn recent = world.log.end();
  world.write(1);
  world.log.close(true, -1000h);
  world.archive_all();
  world.settle();
  EXPECT_EQ(world.archive->time_span().oldest->time, world.now - world.retain);
  expect_holds(Archive(world.store, Access::kReadOnly, world.tuning, recent), world.states[recent]);
}

TEST(ArchiveMarks, RefuseBadNamesAndSurviveTheLossOfOneCopy) {
  World world;
  world.change(5);
  world.archive->add_mark("a", world.now);
  EXPECT_EQ(error_of([&] { world.archive->add_mark("a", world.now); }).code(), EEXIST);
  EXPECT_EQ(error_of([&] { world.archive->add_mark("", world.now); }).code(), EINVAL);
  EXPECT_EQ(error_of([&] { world.archive->add_mark(std::string(256, 'x'), {}); }).code(), EINVAL);
  EXPECT_EQ(error_of([&] { world.archive->remove_mark("b"); }).code(), ENOENT);
  world.store.flip_bit("fosterfs-marks.1", 20);
  world.reopen();
  EXPECT_EQ(world.verify().size(), 1U);
  world.settle();
  EXPECT_TRUE(world.verify().empty());
  EXPECT_EQ(world.archive->marks().size(), 1U);

  for (const char* name : {"fosterfs-marks.1", "fosterfs-marks.2"}) world.store.flip_bit(name, 20);
  world.reopen();
  world.change(10);
  EXPECT_EQ(error_of([&] { world.settle(); }).code(), kDamaged);
  EXPECT_EQ(world.archive->stats().folds, 0U);
}

TEST(ArchiveDamage, IsRememberedUntilItsNoteIsDeleted) {
  World world;
  world.change(3);
  const std::string name = world.archive->files().front();
  const Bytes good = world.store.peek(name);
  world.store.flip_bit(name, 600);
  EXPECT_EQ(world.verify().size(), 1U);
  world.archive->merge_step();
  EXPECT_TRUE(Archive(*world.store.clone(), Access::kReadOnly).has_damage());
  world.reopen();
  EXPECT_NE(world.archive->problems().at(0).find("delete damaged-" + name), std::string::npos);
  world.archive.reset();
  world.store.poke(name, good);
  world.store.remove("damaged-" + name);
  world.reopen();
  EXPECT_TRUE(world.verify().empty());
}

TEST(ArchiveDamage, ANewRunThatDoesNotReadBackDoesNotCount) {
  World world;
  world.change(2);
  const Lsn before = world.archive->end();
  world.store.set_hook([&](const Io& io) {
    if (io.kind == IoKind::kOpen) world.store.flip_bit(io.name, 600);
  });
  EXPECT_EQ(error_of([&] { world.change(1); }).code(), kDamaged);
  EXPECT_EQ(world.archive->end(), before);
  world.store.set_hook({});
  world.change(1);
  expect_it_recovers(world, false);
}

TEST(ArchiveDamage, AMissingRunCostsNoMomentBeforeIt) {
  World world;
  world.change(6);
  world.archive.reset();
  world.store.remove(world.run_files().at(3));
  const Archive reader(world.store, Access::kReadOnly);
  EXPECT_EQ(reader.point_at(world.now - 4s).value().lsn, world.lsns[world.now - 4s]);
  EXPECT_EQ(error_of([&] { reader.point_at(world.now - 2s); }).code(), kDamaged);
}

}  // namespace
}  // namespace fosterfs::archive
