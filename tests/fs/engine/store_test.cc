#include <thread>

#include "src/io/thread_scheduler.h"
#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

TEST(Tree, GrowsByFosterChildrenThatAreAdopted) {
  TestVolume test;
  Contents model;
  for (uint64_t i = 0; i < 6000; ++i) {
    const Key key = numbered(i * 7919 % 6000, std::string(100, 'k'));
    put(test.store(), key, model[key] = pattern(i, 200));
  }
  EXPECT_EQ(contents(test.store()), model);
  const auto tree = test.status().tree;
  EXPECT_GT(tree.foster_children, 400U);
  EXPECT_EQ(tree.adoptions, tree.foster_children);
  EXPECT_TRUE(is_sound(test));
}

TEST(Tree, ShrinksBackToItsRootWhenEmptied) {
  TestVolume test;
  const uint64_t free_at_first = test.store().usage().free_pages;
  const std::string prefix(200, 'k');
  for (uint64_t i = 0; i < 3000; ++i) put(test.store(), numbered(i, prefix), pattern(i, 300));
  for (uint64_t i = 0; i < 3000; ++i) erase(test.store(), numbered(i * 7919 % 3000, prefix));
  EXPECT_GT(test.status().tree.merges, 300U);
  EXPECT_EQ(test.store().usage().free_pages, free_at_first);
  EXPECT_TRUE(is_sound(test));
}

TEST(Tree, KeysThatArriveInOrderLeaveFullLeaves) {
  TestVolume test;
  for (uint64_t i = 0; i < 4000; ++i) put(test.store(), numbered(i), pattern(i, 83));
  EXPECT_LT(node_pages(test).size(), 112U);  // 100 bytes an entry, and so 40 to a leaf
}

// Five of these entries fit a leaf, as with the extents of a file.
constexpr size_t kExtentBytes = 768;

TEST(Tree, LargeBatchesLeaveFullLeavesWhateverFollowsThem) {
  for (const bool followed : {false, true}) {
    TestVolume test;
    if (followed) put(test.store(), "the next file", pattern(0, 100));
    for (uint64_t i = 0; i < 400; i += 8) {
      Batch batch;
      for (uint64_t j = i; j < i + 8; ++j) batch.put(numbered(j), pattern(j, kExtentBytes));
      test.store().commit(std::move(batch));
    }
    EXPECT_LT(node_pages(test).size(), 90U);
  }
}

TEST(Tree, ValuesThatGrowInTurnLeaveFullLeaves) {
  TestVolume test;
  for (uint64_t i = 0; i < 400; ++i) {
    for (const size_t size : {size_t{8}, kExtentBytes}) put(test.store(), numbered(i), Bytes(size));
  }
  EXPECT_LT(node_pages(test).size(), 90U);
}

TEST(Tree, TakesOneBatchOfManyLargestEntriesForOneLeaf) {
  TestVolume test;
  Contents model;
  Batch batch;
  for (uint64_t i = 0; i < Batch::kMaxKeys; ++i) {
    const Key key = numbered(i, std::string(kMaxKeySize - 8, 'k'));
    batch.put(key, model[key] = pattern(i, kMaxEntrySize - kMaxKeySize));
  }
  test.store().commit(std::move(batch));
  test.reopen();
  EXPECT_EQ(contents(test.store()), model);
  EXPECT_TRUE(is_sound(test));
}

TEST(Tree, ScansStopAtTheirLimit) {
  TestVolume test;
  for (uint64_t i = 0; i < 500; ++i) put(test.store(), numbered(i), pattern(i, 100));
  std::vector<Key> seen;
  test.store().scan(numbered(100), numbered(300), [&](KeyView key, ByteView) {
    seen.emplace_back(key);
    return true;
  });
  ASSERT_EQ(seen.size(), 200U);
  EXPECT_EQ(seen.front(), numbered(100));
  EXPECT_EQ(seen.back(), numbered(299));
}

TEST(DataPages, PartialWritesKeepTheRestOfThePage) {
  TestVolume test;
  Bytes model(3 * kPageSize);
  write_blob(test.store(), 1, model.size() - 1, {0});
  Dice dice(1);
  for (uint64_t i = 0; i < 300; ++i) {
    const size_t offset = dice.below(model.size() - 100);
    const Bytes bytes = pattern(i, 1 + dice.below(100));
    write_blob(test.store(), 1, offset, bytes);
    copy_bytes(bytes, MutableBytes(model).subspan(offset));
  }
  EXPECT_EQ(read_blob(test.store(), 1), model);
  test.store().make_durable();
  test.crash();
  EXPECT_EQ(read_blob(test.store(), 1), model);
}

TEST(DataPages, OverwritesStayInPlace) {
  TestVolume test;
  fill(test.store(), 0, 1);
  const std::vector<DataRef> before = blob_refs(test.store(), 0);
  write_blob(test.store(), 0, kPageSize, pattern(9, kPageSize));
  const std::vector<DataRef> after = blob_refs(test.store(), 0);
  EXPECT_EQ(after[0], before[0]);
  EXPECT_EQ(after[1].page, before[1].page);
  EXPECT_GT(after[1].lsn, before[1].lsn);
}

TEST(Cache, HoldsNoMoreDirtyPagesThanItsShareWithoutAnyBackgroundWork) {
  TestVolume test;
  for (uint64_t i = 0; i < 160; ++i) {
    fill(test.store(), i, 1);
    ASSERT_LE(test.status().cache.dirty_bytes, kMinCacheBytes * 3 / 4);
  }
  EXPECT_TRUE(is_filled(test.store(), 0, 160));
  EXPECT_EQ(test.status().pages_repaired, 0U);
}

TEST(Cache, MakesRoomInAPageTableThatFillsBeforeTheLogDoes) {
  constexpr uint64_t kBlobs = 400;
  TestVolume test({.data_bytes = 128 * kMiB});
  const Bytes zeros(256 * kKiB);  // they take next to no log
  for (uint64_t i = 0; i < kBlobs; ++i) write_blob(test.store(), i, 0, zeros);
  test.store().make_durable();
  EXPECT_GE(test.status().log.checkpoints, 2U);
  test.crash();
  EXPECT_EQ(read_blob(test.store(), kBlobs - 1), zeros);
  EXPECT_TRUE(is_sound(test));
}

TEST(Cache, WritesBackInLargeSortedPieces) {
  TestVolume test({.volume = {.cache_bytes = 32 * kMiB}});
  for (uint64_t i = 8; i-- > 0;) fill(test.store(), i, 1);
  std::vector<Io> writes;
  test.data->set_hook([&](const Io& io) {
    if (io.kind == IoKind::kWrite) writes.push_back(io);
  });
  test.run_background();
  test.data->set_hook({});
  ASSERT_FALSE(writes.empty());
  EXPECT_GE(writes.front().size, 2 * kMiB);
}

TEST(FreeSpace, AFullVolumeRefusesWritesAndStillDeletes) {
  TestVolume test({.data_bytes = 8 * kMiB});
  uint64_t count = 0;
  EXPECT_EQ(error_of([&] {
              for (;; ++count) fill(test.store(), count, 1);
            }).code(),
            ENOSPC);
  EXPECT_GE(count, 29U);
  EXPECT_TRUE(is_sound(test));
  for (uint64_t i = 0; i < count; ++i) erase_blob(test.store(), i);
  test.reopen();
  fill(test.store(), 100, count);
  EXPECT_TRUE(is_filled(test.store(), 100, count));
}

TEST(FreeSpace, AClaimThatIsDroppedAllocatesNothing) {
  TestVolume test;
  const PageId first = test.store().claim_pages(10, PageId()).pages().front();
  const PageClaim held = test.store().claim_pages(10, PageId());
  EXPECT_EQ(held.pages().front(), first);
  EXPECT_EQ(test.store().claim_pages(1, PageId()).pages().front(), first + 10);
  EXPECT_EQ(test.store().claim_pages(1, first + 500).pages().front(), first + 500);
}

TEST(FreeSpace, ItsOwnTreeSplitsAsTheVolumeFills) {
  TestVolume test({.data_bytes = 8 * kGiB});
  // Pages without content cost only their bits.
  for (uint64_t i = 0; i < 1200; ++i) {
    write_blob(test.store(), i, (64 * kPageSize) - 1, {1});
  }
  test.reopen();
  EXPECT_TRUE(is_sound(test));
  const PageId low = blob_refs(test.store(), 3).front().page;
  erase_blob(test.store(), 3);
  test.reopen();
  EXPECT_EQ(test.store().claim_pages(1, PageId()).pages().front(), low);
}

TEST(FreeSpace, FreeingAPageTwiceIsRefused) {
  TestVolume test;
  Batch batch;
  batch.put("key", {1});
  batch.free_page(PageId(1000));
  EXPECT_EQ(error_of([&] { test.store().commit(std::move(batch)); }).code(), EIO);
  EXPECT_FALSE(test.store().get("key"));
}

// Each thread owns its keys and blobs, but they share leaves with the others'.
void work_alone(Store& store, uint64_t thread, Contents& model) {
  Dice dice(thread);
  for (uint64_t i = 0; i < 900; ++i) {
    const uint64_t number = (dice.below(150) * 8) + thread;
    const Key key = numbered(number, std::string(150, 'k'));
    if (dice.below(3) <= (i / 300) % 2) {
      erase(store, key);
      model.erase(key);
    } else {
      put(store, key, model[key] = pattern(i, dice.below(900)));
    }
    ASSERT_EQ(store.get(key), model.contains(key) ? std::optional(model[key]) : std::nullopt);
    if (i % 30 != 0) continue;
    erase_blob(store, number);
    fill(store, number, 1);
    store.make_durable();
    ASSERT_TRUE(is_filled(store, number, 1));
  }
}

TEST(StoreThreads, WritersShareLeavesWhileTheDeviceDiesAndIsReplaced) {
  ThreadScheduler threads;
  TestVolume test({.scheduler = &threads});
  std::vector<Contents> models(4);
  std::atomic<size_t> running = models.size();
  std::vector<std::thread> writers;
  writers.reserve(models.size());
  for (uint64_t i = 0; i < models.size(); ++i) {
    writers.emplace_back([&, i] {
      work_alone(test.store(), i, models[i]);
      --running;
    });
  }
  for (int round = 0; running > 0; ++round) {
    test.clock().advance(std::chrono::seconds(1));
    contents(test.store());
    if (round % 8 == 3) test.data->die();
    if (round % 8 == 5) test.replace_data();
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  for (std::thread& writer : writers) writer.join();
  test.close();

  test.options.scheduler = nullptr;
  test.open();
  test.replace_data();
  test.run_background();
  test.reopen();
  Contents expected;
  for (Contents& model : models) expected.merge(model);
  Contents found = contents(test.store());
  std::erase_if(found, [](const auto& entry) { return entry.first.starts_with('#'); });
  EXPECT_EQ(found, expected);
  EXPECT_TRUE(is_sound(test));
  EXPECT_EQ(test.status().pages_repaired, 0U);
}

}  // namespace
}  // namespace fosterfs::testing
