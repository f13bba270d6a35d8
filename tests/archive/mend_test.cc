// Mending in place: the present is whole afterwards, and the past is right or refused.
#include "archive/mend/mender.h"
#include "tests/archive/world.h"

namespace fosterfs::archive {
namespace {

constexpr PageId kPageLimit(6 * 256);

// How the versions of all moments fare.
struct Census {
  size_t served = 0;
  size_t refused = 0;
};

struct MendWorld : World {
  explicit MendWorld(uint64_t seed = 1) : World(seed) { retain = std::chrono::hours(1); }

  // `beside` runs between the steps. The pages in `unavailable` are in use, but cannot be had.
  HistoryLoss mend(FunctionRef<void()> beside, MendOptions options = {}) {
    options.page_limit = kPageLimit;
    Mender mender(*archive, volume, options);
    while (mender.step()) {
    }
    for (const auto& [page, state] : Pages(pages)) {
      const PageVersion version{page, PageKind::kData, state.first, state.second};
      if (mender.offer(version) && !unavailable.contains(page)) {
        mender.add(version, content[page]);
        ++supplied;
      }
    }
    beside();
    while (mender.note_free([&](PageRange range) {
      std::vector<bool> flags(range.count);
      for (size_t i = 0; i < range.count; ++i) flags[i] = pages.contains(range.first + i);
      return flags;
    })) {
    }
    beside();
    const HistoryLoss loss = mender.finish(now);
    beside();
    while (mender.step()) {
    }
    return loss;
  }
  HistoryLoss mend(const MendOptions& options = {}) {
    return mend([] {}, options);
  }

  // It asks for the newest version up to each moment, as a reader of tree nodes does.
  Census census(MemoryStore& held) {
    const Archive reader(held, Access::kReadOnly);
    std::set<Lsn> offered{reader.end()};
    for (const Point& mark : reader.marks()) offered.insert(mark.lsn);
    for (const auto& [time, lsn] : lsns) {
      std::optional<Point> point;
      error_of([&] { point = reader.point_at(time); });
      if (!point || lsn > reader.end()) continue;
      // A backup has no points for what was folded away between two of its runs.
      EXPECT_TRUE(point->lsn == lsn || &held != &store);
      offered.insert(point->lsn);
    }
    Census result;
    for (const Lsn lsn : offered) {
      for (const auto& [page, state] : states.at(lsn)) {
        PageChain chain;
        error_of([&, id = page] { chain = reader.chain(id, Lsn(lsn.value() - 1)); });
        ++(chain.empty() ? result.refused : result.served);
        if (chain.empty()) continue;
        EXPECT_EQ(chain.back().view().lsn.value(), state.first.value()) << "page " << page.value();
        for (size_t i = 1; i < chain.size(); ++i) {
          EXPECT_EQ(chain[i].view().previous.value(), chain[i - 1].view().lsn.value());
        }
      }
    }
    return result;
  }

  void expect_whole() {
    EXPECT_FALSE(archive->has_damage());
    EXPECT_EQ(verify(), std::vector<std::string>());
    expect_holds(*archive, pages);
  }

  void harm(const std::string& name, uint64_t how) {
    const Bytes bytes = store.peek(name);
    if (how == 0) store.remove(name);
    if (how == 1) store.poke(name, ByteView(bytes).first(dice.below(bytes.size())));
    if (how >= 2) store.flip_bit(name, bytes.size() - 1 - dice.below(bytes.size() / 3));
  }

  // Damages the block that holds the end of the page's present content.
  void harm_block_of(PageId page) {
    const ByteView sought = without_trailing_zeros(content[page]).last(32).first(16);
    for (const std::string& name : archive->files()) {
      const Bytes bytes = store.peek(name);
      const auto found = std::ranges::search(bytes, sought);
      if (!found.empty()) store.flip_bit(name, found.begin() - bytes.begin());
    }
  }

  // Marks, a base, merged runs and fresh ones.
  void live() {
    for (int round = 0; round < 3; ++round) {
      change(3);
      archive->add_mark(fmt::format("mark {}", marks_made++), now);
    }
    retain = std::chrono::seconds(5);
    settle();
    retain = std::chrono::hours(1);
    change(2);
  }

  std::set<PageId> unavailable;
  size_t supplied = 0;
  int marks_made = 0;
};

TEST(ArchiveMend, ThePastIsRightOrRefusedThroughFoldsBackupsAndFurtherMends) {
  Census total;
  for (uint64_t seed = 1; seed <= 24 && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    MendWorld world(seed);
    MemoryStore backup("/backup");
    world.change(1 + static_cast<int>(seed % 7));
    world.back_up(backup);
    for (int round = 0; round < 2; ++round) {
      world.live();
      const std::vector<std::string> files = world.archive->files();
      for (const std::string& name :
           std::set{files[world.dice.below(files.size())], files[world.dice.below(files.size())]}) {
        world.harm(name, world.dice.below(5));
      }
      const std::vector<Point> marks = world.archive->marks();
      world.mend([&] { world.change(1); });
      EXPECT_EQ(world.archive->marks(), marks);
      world.expect_whole();
      const Census census = world.census(world.store);
      total = {total.served + census.served, total.refused + census.refused};
      world.back_up(backup);
      world.census(backup);
      expect_holds(Archive(backup, Access::kReadOnly), world.pages);
    }
    world.retain = {};
    world.settle();
    world.census(world.store);
    for (const Point& mark : world.archive->marks()) world.archive->remove_mark(mark.mark);
    world.change(1);
    world.settle();
    world.reopen();
    world.expect_whole();
    EXPECT_EQ(world.scan().size(), world.pages.size());
  }
  EXPECT_GT(total.refused, 0U);
  EXPECT_GT(total.served, 3 * total.refused);
}

TEST(ArchiveMend, OneFlippedBitCostsAtMostOneBlockWhereverItIs) {
  MendWorld model;
  for (int second = 0; second < 3; ++second) {
    for (uint64_t page = 0; page < 16; ++page) model.write(page);
    model.commit();
  }
  const std::string name = model.archive->files().at(1);
  const auto sound = model.store.clone();
  const size_t size = sound->peek(name).size();
  size_t harmless = 0;
  for (size_t offset = 0; offset < size; offset += 19) {
    SCOPED_TRACE(offset);
    model.archive.reset();
    model.store.roll_back(*sound);
    model.store.flip_bit(name, offset);
    model.reopen();
    const HistoryLoss loss = model.mend();
    model.expect_whole();
    // Four records fit a block, and two moments need each.
    const size_t refused = model.census(model.store).refused;
    EXPECT_LE(refused, loss.is_any ? 8U : 0U);
    if (!loss.is_any) ++harmless;
  }
  EXPECT_GE(harmless, 4U);  // the trailer, the root and the leaves
}

TEST(ArchiveMend, FindsCompressedBlocksWithoutAnIndexAndAroundABadSector) {
  Rig rig(Tuning{});
  for (uint64_t page = 0; page < 400; ++page) {
    rig.log.add(page, RecordType::kDataImage, kPageSize, page % 2 == 0);
  }
  rig.log.close();
  rig.archive_all();
  const std::string name = rig.archive->files().front();
  const Bytes bytes = rig.store.peek(name);
  ASSERT_LT(bytes.size(), 250 * kPageSize);
  rig.store.poke(name, ByteView(bytes).first(bytes.size() * 3 / 4));
  rig.store.set_hook([&](const Io& io) {
    if (io.name == name && io.offset <= 100 * kKiB && io.offset + io.size > 100 * kKiB) {
      fail(EIO, "a bad sector");
    }
  });
  Mender mender(*rig.archive, rig.volume, {.page_limit = PageId(400)});
  while (mender.step()) {
  }
  mender.finish({});
  while (mender.step()) {
  }
  size_t kept = 0;
  for (const auto& [page, chain] : rig.scan()) {
    if (chain.empty()) continue;
    EXPECT_EQ(chain, rig.log.chain(page, Lsn::max()));
    ++kept;
  }
  EXPECT_GE(kept, 270U);
  EXPECT_LT(kept, 300U);
}

TEST(ArchiveMend, AMissingRunCostsNothingOfPagesThatItCannotHaveChanged) {
  MendWorld world;
  for (const uint64_t page : {1, 2, 3}) {
    world.write(page);
    world.commit();
  }
  world.store.remove(world.archive->files().at(1));
  world.reopen();
  const HistoryLoss loss = world.mend();
  EXPECT_TRUE(loss.is_any);
  EXPECT_EQ(loss.from, world.now - std::chrono::seconds(2));
  EXPECT_EQ(loss.to, world.now);
  EXPECT_EQ(world.census(world.store).refused, 0U);
  world.expect_whole();
  EXPECT_EQ(error_of([&] { world.archive->point_at(world.now - std::chrono::seconds(1)); }).code(),
            kDamaged);
}

TEST(ArchiveMend, ALossReachesABackupThatEndsInsideIt) {
  MendWorld world;
  MemoryStore backup("/backup");
  world.write(1);
  world.commit();
  world.back_up(backup);
  world.write(1, 1000);
  world.commit();
  world.write(1, 2000);
  world.commit();
  // A move leaves all records in one base.
  MemoryStore moved("/moved");
  world.back_up(moved);
  world.archive.reset();
  world.store.roll_back(moved);
  world.reopen();
  world.store.flip_bit(world.archive->files().front(), 600);
  world.mend();
  world.back_up(backup);
  EXPECT_GT(world.census(backup).refused, 0U);
}

TEST(ArchiveMend, APageThatWasFreedAndUsedAgainInsideALossStaysRefusedAfterAFold) {
  MendWorld world;
  world.write(9);
  world.commit();
  world.archive->add_mark("old", world.now);
  world.free(0, 10);
  world.write(1, 500);
  world.write(5);
  world.write(9, 4000);
  world.close_second();
  world.write(1);
  world.commit();
  world.harm_block_of(PageId(9));
  world.write(9);
  world.commit();
  world.mend();
  world.retain = std::chrono::seconds(2);
  world.settle();
  EXPECT_GT(world.census(world.store).refused, 0U);
}

TEST(ArchiveMend, APageThatNobodyHoldsStaysRefusedUntilALaterMendIsGivenIt) {
  MendWorld world;
  for (const uint64_t page : {1, 1, 2}) {
    world.write(page);
    world.commit();
  }
  world.store.remove(world.archive->files().at(1));
  world.unavailable = {PageId(1)};
  world.mend();
  EXPECT_FALSE(world.archive->has_damage());
  EXPECT_EQ(error_of([&] { world.archive->chain(PageId(1), Lsn::max()); }).code(), kDamaged);
  EXPECT_EQ(world.scan().at(PageId(1)), Summary());
  world.unavailable.clear();
  world.mend({.check_every_page = true});
  world.expect_whole();
  EXPECT_EQ(world.supplied, 1U);
}

TEST(ArchiveMend, StandsThoughAReaderKeepsTheDamagedRuns) {
  MendWorld world;
  world.write(1, 4000);
  world.commit();
  const Archive reader(world.store, Access::kReadOnly);
  world.harm_block_of(PageId(1));
  world.mend();
  world.reopen();
  world.expect_whole();
}

TEST(ArchiveMend, ADamagedRunIsPreferredToThoseOfItsInputsThatACrashBroughtBack) {
  MendWorld world;
  world.change(8);
  const auto unmerged = world.store.clone();
  std::vector<std::string> inputs = world.archive->files();
  world.merge_all();
  const std::vector<std::string> merged = world.archive->files();
  std::erase_if(inputs, [&](const std::string& name) { return std::ranges::count(merged, name); });
  ASSERT_GE(inputs.size(), 2U);
  world.harm(merged.front(), 2);
  ASSERT_FALSE(world.verify().empty());
  world.archive.reset();
  const size_t served = world.census(world.store).served;

  inputs.erase(inputs.begin() + 1);
  for (const std::string& name : inputs) world.store.poke(name, unmerged->peek(name));
  const Archive reader(world.store, Access::kReadOnly);
  EXPECT_EQ(reader.files(), merged);
  EXPECT_GE(world.census(world.store).served, served);
}

// Damage in a base and a missing run, and a store to go back to.
struct HarmedWorld : MendWorld {
  HarmedWorld() {
    live();
    const std::vector<std::string> files = archive->files();
    harm(files[1], 1);
    harm(files[files.size() - 2], 0);
    archive.reset();
    store.recover();
    harmed = store.clone();
    start_over();
    mend();
    expected = census(store);
  }

  void start_over() {
    archive.reset();
    store.roll_back(*harmed);
    reopen();
  }

  void expect_a_later_mend_to_lose_no_more() {
    if (!verify().empty()) mend();
    settle();
    expect_whole();
    EXPECT_EQ(archive->marks().size(), 3U);
    EXPECT_EQ(census(store).served, expected.served);
  }

  std::shared_ptr<MemoryStore> harmed;
  Census expected;
};

TEST(ArchiveMend, SurvivesAPowerCutAtEveryStep) {
  HarmedWorld world;
  for (uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    world.start_over();
    {
      testing::PowerSupply power({&world.store});
      power.cut_after(step);
      error_of([&] { world.mend(); });
      if (!power.is_cut()) break;
      world.archive.reset();
      power.restore(step % 3 == 2 ? step : step % 3);
    }
    world.reopen();
    world.expect_a_later_mend_to_lose_no_more();
  }
}

TEST(ArchiveMend, SurvivesAnErrorOrAShortageAtAnyIo) {
  HarmedWorld world;
  for (uint64_t step = 0; !HasFailure(); step += 7) {
    SCOPED_TRACE(step);
    world.start_over();
    uint64_t ios = 0;
    world.store.set_hook([&](const Io&) {
      if (ios++ == step) fail(step % 2 == 0 ? EIO : ENOSPC, "injected");
    });
    error_of([&] { world.mend(); });
    world.store.set_hook({});
    if (ios <= step) break;
    world.expect_a_later_mend_to_lose_no_more();
  }
}

TEST(ArchiveMend, OnAFullDiskLeavesOutTheLaterRunsAndKeepsTheirHistory) {
  MendWorld world;
  for (uint64_t page = 0; page < 20; ++page) {
    world.write(page, 4000);
    if (page == 19) world.free(0, 1);
    world.commit();
  }
  world.store.remove(world.archive->files().at(1));
  world.store.set_capacity(world.store.used() + 40 * kKiB);
  EXPECT_EQ(error_of([&] { world.mend(); }).code(), ENOSPC);
  EXPECT_FALSE(world.mend({.may_give_up_history = true}).for_space);
  EXPECT_FALSE(world.archive->take_history_cut());
  world.expect_whole();
  // All moments but the lost one remain. Only page 0 may have changed unseen, before it was freed.
  const Census census = world.census(world.store);
  EXPECT_EQ(census.refused, 17U);
  EXPECT_EQ(census.served, 190U);
}

TEST(ArchiveMend, OnAFullDiskGivesUpHistoryOnlyIfItMay) {
  MendWorld world;
  for (int second = 0; second < 20; ++second) {
    world.write(1, 4000);
    world.commit();
    if (second == 1) world.archive->add_mark("kept", world.now);
  }
  world.store.remove(world.archive->files().at(18));
  world.store.set_capacity(world.store.used() + 50 * kKiB);
  EXPECT_EQ(error_of([&] { world.mend(); }).code(), ENOSPC);
  EXPECT_GE(world.census(world.store).served, 17U);
  EXPECT_TRUE(world.mend({.may_give_up_history = true}).for_space);
  const HistoryCut cut = world.archive->take_history_cut().value_or(HistoryCut());
  EXPECT_EQ(cut.oldest, world.archive->time_span().oldest.value().time);
  EXPECT_GT(cut.freed_bytes, 40 * kKiB);
  world.expect_whole();
  EXPECT_EQ(world.census(world.store).served, 2U);
}

}  // namespace
}  // namespace fosterfs::archive
