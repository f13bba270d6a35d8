#include <gtest/gtest.h>

#include <thread>

#include "fs/engine/pool/buffer_pool.h"
#include "tests/support/errors.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {
namespace {

using Pages = std::vector<PageId>;

constexpr Lsn kLsn{1000};
constexpr PageId kPage{40};

PageVersion version(PageId page) { return {page, PageKind::kData, kLsn}; }
uint64_t stamp_of(ByteView bytes) { return load_le<uint64_t>(bytes.data()); }

Pages pages_from(PageId first, size_t count) {
  Pages pages;
  for (size_t i = 0; i < count; ++i) pages.push_back(first + i);
  return pages;
}

// A sound page begins with its own id.
class FakeLoader final : public PageLoader {
 public:
  Loaded load(const PageVersion& expected, MutableBytes into) override {
    ++loads;
    store_le(into.data(), expected.page.value());
    if (failure) throw Error(*failure);
    return {kLsn, expected.page == bad_page};
  }
  bool load_unverified(std::span<const PageId> pages, std::span<const MutableBytes> into) override {
    ++batches;
    for (size_t i = 0; i < pages.size(); ++i) {
      store_le(into[i].data(), pages[i] == bad_page ? 0 : pages[i].value());
    }
    return !failure;
  }
  std::optional<Lsn> verify(const PageVersion& expected, ByteView bytes) const override {
    return stamp_of(bytes) == expected.page.value() ? std::optional(kLsn) : std::nullopt;
  }
  bool has_whole_device() const override { return whole; }
  bool can_write_back() const override { return writable; }

  std::atomic<size_t> loads = 0;
  std::atomic<size_t> batches = 0;
  std::optional<Error> failure;
  PageId bad_page;
  bool whole = true;
  bool writable = true;
};

class Pool : public ::testing::Test {
 protected:
  Pin fix(PageId page) { return pool.fix(version(page)); }
  bool is_cached(PageId page) { return static_cast<bool>(pool.peek(page)); }
  Pages dirty() { return pool.dirty_pages(PageId(), 1000); }

  // Reads several cachefuls of other pages.
  void flood() {
    for (const PageId page : pages_from(PageId(10'000), 4 * pool.capacity())) fix(page);
  }

  wal::PageState list_as_pending(PageId page) {
    const wal::PageState state{page, kLsn, kLsn, PageKind::kData, wal::Stage::kPending};
    table.load({&state, 1});
    return state;
  }

  FakeLoader loader;
  wal::PageTable table;
  BufferPool pool{64 * kPageSize, loader, table};
};

TEST_F(Pool, LoadsAPageOnceAndCopiesOnlyThatVersion) {
  PageBytes copy{};
  EXPECT_FALSE(pool.copy_cached(version(kPage), copy));
  fix(kPage);
  EXPECT_EQ(fix(kPage).frame().lsn, kLsn);
  EXPECT_EQ(loader.loads, 1U);
  EXPECT_EQ(pool.misses(), 1U);
  EXPECT_FALSE(pool.copy_cached({kPage, PageKind::kData, kLsn + 1}, copy));
  EXPECT_FALSE(pool.copy_cached({kPage, PageKind::kTree, kLsn}, copy));
  ASSERT_TRUE(pool.copy_cached(version(kPage), copy));
  EXPECT_EQ(stamp_of(copy), kPage.value());
  EXPECT_TRUE(error_of([&] { fix(PageId()); }).is_damage());
}

TEST_F(Pool, EvictsOnlyPagesThatAreCleanAndUnpinned) {
  Pin pinned = fix(kPage);
  pool.mark_dirty(fix(kPage + 1));
  fix(kPage + 2);
  flood();
  EXPECT_EQ(stamp_of(pinned.frame().bytes()), kPage.value());
  EXPECT_TRUE(is_cached(kPage + 1));
  EXPECT_FALSE(is_cached(kPage + 2));
  EXPECT_EQ(pool.hot_pages().size(), pool.capacity());

  pinned = {};
  pool.mark_clean(fix(kPage + 1));
  flood();
  EXPECT_FALSE(is_cached(kPage) || is_cached(kPage + 1));
}

TEST_F(Pool, KeepsAPageThatIsReadOftenOverThoseReadOnce) {
  flood();
  fix(kPage);
  size_t reloads = 0;
  for (const PageId page : pages_from(PageId(100), 4 * pool.capacity())) {
    fix(page);
    reloads += is_cached(kPage) ? 0 : 1;
    fix(kPage);
  }
  EXPECT_LE(reloads, 1U);
}

TEST_F(Pool, GoesPastItsCapacityRatherThanWaitForAPin) {
  std::vector<Pin> pins;
  for (const PageId page : pages_from(kPage, 300)) pins.push_back(fix(page));
  for (const Pin& pin : pins) EXPECT_EQ(stamp_of(pin.frame().bytes()), pin.page().value());
}

TEST_F(Pool, ListsDirtyPagesOnceAndInOrder) {
  for (const uint64_t page : {70, 50, 60, 50, 80}) pool.mark_dirty(fix(PageId(page)));
  EXPECT_EQ(pool.dirty_count(), 4U);
  EXPECT_EQ(pool.dirty_pages(PageId(51), 2), (Pages{PageId(60), PageId(70)}));
  const Pin pin = fix(PageId(60));
  pin.frame().chain_length = 5;
  pool.mark_clean(pin);
  EXPECT_EQ(pin.frame().chain_length, 0);  // rule D6
  EXPECT_EQ(dirty(), (Pages{PageId(50), PageId(70), PageId(80)}));
}

TEST_F(Pool, ADiscardedPageIsForgottenAndItsOldPinsAreDead) {
  const Pin old = fix(kPage);
  pool.mark_dirty(old);
  pool.mark_dirty(fix(kPage + 2));
  pool.discard({kPage, 2});
  EXPECT_FALSE(old.alive());
  pool.mark_dirty(old);
  EXPECT_EQ(dirty(), Pages{kPage + 2});

  const Pin reused = pool.acquire(kPage);
  EXPECT_NE(&reused.frame(), &old.frame());
  EXPECT_FALSE(reused.frame().loaded());
  pool.mark_dirty(reused);
  pool.mark_clean(old);
  EXPECT_EQ(dirty(), (Pages{kPage, kPage + 2}));
}

TEST_F(Pool, ARepairedPageIsDirtyOnlyIfItCanBeWrittenBack) {
  for (const bool writable : {false, true}) {
    loader.writable = writable;
    loader.bad_page = kPage;
    pool.discard({kPage, 2});
    fix(kPage);
    const PageBytes bytes{7};
    pool.insert_repaired(version(kPage + 1), bytes);
    EXPECT_EQ(stamp_of(fix(kPage + 1).frame().bytes()), 7U);
    EXPECT_EQ(dirty(), writable ? pages_from(kPage, 2) : Pages{});
  }
}

TEST_F(Pool, AFailedLoadKeepsItsKindAndLeavesNothingBehind) {
  for (const int code : {EIO, EMFILE, kDamaged}) {
    loader.failure = Error(code, "a planted failure");
    EXPECT_EQ(error_of([&] { fix(kPage); }).kind(), kind_of(code));
    PageBytes copy;
    EXPECT_FALSE(pool.copy_cached(version(kPage), copy));
  }
  EXPECT_EQ(pool.prefetch(pages_from(kPage, 2)), 0U);
  loader.failure.reset();
  loader.loads = 0;
  fix(kPage);
  EXPECT_EQ(loader.loads, 1U);
  flood();
  EXPECT_FALSE(is_cached(kPage) || is_cached(kPage + 1));
}

TEST_F(Pool, PrefetchedPagesAreVerifiedBeforeTheyAreUsed) {
  loader.bad_page = kPage + 1;
  list_as_pending(kPage + 2);
  fix(kPage + 3);
  EXPECT_EQ(pool.prefetch(pages_from(kPage, 10)), 8U);
  EXPECT_EQ(loader.batches, 1U);
  PageBytes copy;
  EXPECT_FALSE(pool.copy_cached(version(kPage), copy));
  for (const PageId page : pages_from(kPage, 10)) {
    EXPECT_EQ(stamp_of(fix(page).frame().bytes()), page.value());
  }
  EXPECT_EQ(loader.loads, 3U);
}

TEST_F(Pool, PrefetchEvictsNothingAndReadAheadNeedsAWholeDevice) {
  flood();
  EXPECT_EQ(pool.prefetch(pages_from(kPage, 4)), std::nullopt);
  loader.whole = false;
  pool.read_ahead(pages_from(kPage, 4));
  EXPECT_EQ(loader.batches, 0U);
  loader.whole = true;
  pool.read_ahead(pages_from(kPage, 4));
  loader.loads = 0;
  fix(kPage + 3);
  EXPECT_EQ(loader.loads, 0U);
  EXPECT_GT(pool.hot_pages().front(), kPage + 2);
}

TEST_F(Pool, AListedPageIsRedoneUnlessItsEntryHasChanged) {
  const wal::PageState state = list_as_pending(kPage);
  EXPECT_TRUE(pool.fix_listed(state));
  EXPECT_EQ(dirty(), Pages{kPage});
  EXPECT_EQ(table.find(kPage).value().stage, wal::Stage::kDirty);
  EXPECT_FALSE(pool.fix_listed(state));
}

using PoolThreads = Pool;

TEST_F(PoolThreads, ThoseWhoMissTogetherShareOneLoad) {
  const Pages pages = pages_from(kPage, pool.capacity() / 2);
  const auto read = [&] {
    for (const PageId page : pages) fix(page);
  };
  {
    const std::array threads{std::jthread(read), std::jthread(read), std::jthread(read)};
  }
  EXPECT_EQ(loader.loads, pages.size());
}

TEST_F(PoolThreads, APinAlwaysHoldsItsOwnPageWhileOthersEvictAndDiscard) {
  std::atomic<int> wrong = 0;
  const auto work = [&](uint64_t seed) {
    Dice dice(seed);
    for (int i = 0; i < 10'000; ++i) {
      const PageId page = kPage + dice.below(200);
      if (i % 16 == 0) pool.discard({page, 3});
      if (i % 16 == 1) pool.read_ahead(pages_from(page, 3));
      const Pin pin = fix(page);
      const ExclusiveLatch latch(pin.frame().latch);
      if (stamp_of(pin.frame().bytes()) != page.value()) ++wrong;
      i % 8 == 0 ? pool.mark_dirty(pin) : pool.mark_clean(pin);
    }
  };
  {
    const std::array threads{std::jthread(work, 1), std::jthread(work, 2), std::jthread(work, 3)};
  }
  EXPECT_EQ(wrong, 0);
  for (const PageId page : pages_from(kPage, 200)) {
    const Pin pin = pool.peek(page);
    EXPECT_EQ(pin && pin.frame().dirty, std::ranges::count(dirty(), page) == 1);
  }
}

}  // namespace
}  // namespace fosterfs::testing
