// Folding, marks, limits, backups and seeds, against a model of real pages.
#include <set>
#include <thread>

#include "archive/backup.h"
#include "archive/seeder.h"
#include "src/base/checksum.h"
#include "tests/archive/fixture.h"

namespace fosterfs::archive {
namespace {

using namespace std::chrono_literals;

// The pages in use, by their LSN and checksum.
using Pages = std::map<PageId, std::pair<Lsn, uint64_t>>;

void expect_holds(const Archive& archive, const Pages& expected) {
  Pages scanned;
  Bytes page(kPageSize);
  archive.scan(
      {PageId(), 1 << 20}, [&](PageId id) { return expected.contains(id); },
      [&](PageId id, std::span<const Record> chain) {
        const Lsn lsn = replay_chain(chain, page).lsn;
        scanned[id] = {lsn, checksum(page)};
        EXPECT_EQ(summarise(archive.chain(id, Lsn::max())), summarise(chain));
      });
  EXPECT_TRUE(scanned == expected);
  EXPECT_EQ(archive.problems(), std::vector<std::string>());
}

// A volume of data pages that changes once a second, and remembers every state.
struct World : Rig {
  explicit World(uint64_t seed = 1) : Rig(tiny_tuning(), seed), dice(seed) {}

  void write(uint64_t id, size_t size = 120) {
    const PageId page(id);
    Bytes bytes(size);
    std::ranges::generate(bytes, [&] { return static_cast<uint8_t>(dice.next()); });
    Record record{.page = page, .type = RecordType::kDataImage, .payload = bytes};
    if (pages.contains(page) && dice.below(4) != 0) {
      record.type = RecordType::kDataDelta;
      record.previous = pages[page].first;
      record.argument = static_cast<uint16_t>(dice.below(20));
    }
    content[page].resize(kPageSize);
    apply_record(record, content[page]);
    record.page_checksum = checksum(content[page]);
    pages[page] = {log.add(record), record.page_checksum};
  }

  void free(uint64_t first, uint16_t count) {
    log.add(Record{.page = PageId(first), .argument = count});
    pages.erase(pages.lower_bound(PageId(first)), pages.lower_bound(PageId(first + count)));
  }

  void commit() {
    log.close(true, 1s);
    now += 1s;
    states[log.end()] = pages;
    lsns[now] = log.end();
    archive_all();
  }

  void change(int seconds) {
    for (int second = 0; second < seconds; ++second) {
      for (int i = 0; i < 12; ++i) {
        const uint64_t page = 256 * dice.below(6) + dice.below(12);
        dice.below(8) == 0 ? free(page, 1 + dice.below(4)) : write(page);
      }
      commit();
    }
  }

  Retention retention() const { return {retain, limit, now}; }
  bool step(FoldEffort effort = FoldEffort::kExpired) const {
    const bool merged = archive->merge_step();
    return archive->fold_step(retention(), effort) || merged;
  }
  void settle(FoldEffort effort = FoldEffort::kExpired) const {
    for (int steps = 0; step(effort); ++steps) ASSERT_LT(steps, 20000) << "folding spins";
  }

  // Every mark, every point that it offers, and its end.
  void expect_history(MemoryStore& held) {
    const Archive reader(held, Access::kReadOnly, tuning);
    std::set<Lsn> offered{reader.end()};
    for (const Point& mark : reader.marks()) offered.insert(mark.lsn);
    for (const auto& [time, lsn] : lsns) {
      const std::optional<Point> point = reader.point_at(time);
      if (point) offered.insert(point->lsn);
      if (&held == &store && limit == 0 && time >= now - retain && lsn <= reader.end()) {
        ASSERT_EQ(point.value_or(Point()).lsn, lsn);
      }
    }
    for (const Lsn lsn : offered) {
      expect_holds(Archive(held, Access::kReadOnly, tuning, lsn), states[lsn]);
    }
  }

  uint64_t back_up(MemoryStore& destination) {
    const Archive reader(store, Access::kReadOnly, tuning);
    Backup backup(reader, destination, tuning);
    while (backup.step()) {
    }
    EXPECT_EQ(backup.progress(), 1.0);
    return backup.bytes_copied();
  }

  Dice dice;
  Duration retain = 3s;
  uint64_t limit = 0;
  WallTime now;
  std::map<PageId, Bytes> content;
  Pages pages;
  std::map<Lsn, Pages> states;
  std::map<WallTime, Lsn> lsns;
};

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
      world.expect_history(*copy);
      world.back_up(*copy);
      const Archive after(*copy, Access::kReadOnly);
      EXPECT_EQ(after.marks().size(), 1U);
      EXPECT_EQ(copy->list().size(), after.files().size() + 4);
      if (done) return;
    }
  }
}

TEST(ArchiveBackup, RefusesAForeignANewerAndADamagedArchive) {
  World world;
  world.change(2);
  const auto older = world.store.clone();
  world.change(2);
  MemoryStore copy("/backup");
  Archive::format(copy, test_volume(2));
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

TEST(ArchiveSeed, PagesInAnyOrderAndTheLogBesideThemMakeAWholeArchive) {
  for (uint64_t seed = 1; seed <= 6; ++seed) {
    World world(seed);
    world.change(20);
    const bool in_place = seed % 2 == 0;
    if (in_place) {
      world.archive->add_mark("lost", world.now);
      for (int i = 0; i < 12; ++i) world.step();
      world.store.flip_bit(world.archive->files().back(), 600);
    } else {
      world.archive.reset();
      Archive::format(world.store, world.volume);
      world.reopen();
    }
    Seeder seeder(*world.archive, world.log.end(), world.volume);
    EXPECT_EQ(error_of([&] { world.archive->add_mark("early", world.now); }).code(),
              in_place ? 0 : EBUSY);
    const auto give = [&](PageId page) {
      if (!world.pages.contains(page)) return;
      const auto [lsn, sum] = world.pages[page];
      seeder.add({page, PageKind::kData, lsn, sum}, world.content[page]);
    };
    for (uint64_t i = 0; i < 72; ++i) {
      give(PageId(256 * (i % 6) + i / 6));
      for (int repeat = 0; repeat < 20; ++repeat) give(PageId(world.dice.below(12)));
      if (i % 8 == 0) world.change(1);
      seeder.step();
      world.step();
    }
    EXPECT_EQ(world.verify().size(), 1U);
    seeder.finish(world.now);
    while (seeder.step()) world.step();
    EXPECT_TRUE(world.verify().empty());
    EXPECT_TRUE(world.archive->marks().empty());
    expect_holds(*world.archive, world.pages);
    world.change(5);
    world.settle();
    world.expect_history(world.store);
    EXPECT_EQ(world.run_files(), world.archive->files());
  }
}

TEST(ArchiveRescue, PagesStandInForTheLogAndCanBeTakenBack) {
  World world;
  world.change(3);
  world.commit();
  const Lsn before = world.archive->end();
  for (uint64_t page = 0; page < 6; ++page) world.write(page);
  world.log.close();
  world.archive->rescue(world.log.end(), world.now, world.volume, [&](auto add) {
    for (PageId page; page < PageId(6); page = page + 1) {
      const auto [lsn, sum] = world.pages[page];
      add({page, PageKind::kData, lsn, sum}, world.content[page]);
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
