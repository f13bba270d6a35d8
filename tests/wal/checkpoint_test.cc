// What restart starts from: the page table, checkpoints and the member list.
#include <gtest/gtest.h>

#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "tests/support/errors.h"
#include "tests/wal/test_log.h"

namespace fosterfs::testing {
namespace {

using wal::Checkpoint;
using wal::PageState;
using wal::Stage;
using enum RecordType;

constexpr PageId kPage{40};

void note(wal::PageTable& table, RecordType type, uint64_t lsn, PageId page = kPage) {
  const Record record{.lsn = Lsn(lsn), .page = page, .type = type, .argument = 2};
  table.note({&record, 1}, Stage::kDirty);
}

Checkpoint sample_checkpoint() {
  return {.begin = {Lsn(8192), 3},
          .archived = Lsn(4096),
          .pages = {{PageId(32), Lsn(5000), Lsn(4500), PageKind::kTree, Stage::kUnanchored},
                    {PageId(35), Lsn(4990), Lsn(4900), PageKind::kData, Stage::kDirty}},
          .restore_generation = 7,
          .restored = {{PageId(256), 512}, {PageId(1024), 256}},
          .hot_pages = {PageId(33), PageId(40)}};
}

TEST(PageTable, APageStaysUntilItIsFlushedAnchoredAndArchived) {
  wal::PageTable table;
  const auto stays = [&](uint64_t archive_end) {
    table.drop_archived(Lsn(archive_end));
    return table.find(kPage).has_value();
  };
  note(table, kTreeImage, 100);
  EXPECT_TRUE(stays(101));
  table.mark_written(kPage, Lsn(100));
  EXPECT_TRUE(stays(101));
  table.mark_anchored(kPage, Lsn(100));
  EXPECT_TRUE(stays(100));
  EXPECT_FALSE(stays(101));

  note(table, kDataImage, 200);  // its leaf expects it from the start
  table.mark_written(kPage, Lsn(200));
  EXPECT_FALSE(stays(201));
}

TEST(PageTable, NewsOfAnOlderVersionChangesNothing) {
  wal::PageTable table;
  note(table, kTreeImage, 100);
  note(table, kTreeDelta, 200);
  table.mark_written(kPage, Lsn(100));
  table.mark_anchored(kPage, Lsn(100));
  note(table, kDataImage, 150);
  note(table, kFree, 160);
  EXPECT_EQ(table.find(kPage), (PageState{kPage, Lsn(200), Lsn(100), PageKind::kTree}));
}

TEST(PageTable, TheLogIsNeededFromTheOldestImageOfAnUnwrittenPage) {
  wal::PageTable table;
  note(table, kTreeImage, 100);
  note(table, kDataImage, 200, PageId(41));
  note(table, kTreeDelta, 300);
  EXPECT_EQ(table.oldest_image(), Lsn(100));
  note(table, kTreeImage, 400);
  EXPECT_EQ(table.oldest_image(), Lsn(200));
  table.mark_written(PageId(41), Lsn(200));
  EXPECT_EQ(table.oldest_image(), Lsn(400));
  EXPECT_EQ((Checkpoint{.begin = {Lsn(8192)}, .pages = table.snapshot()}.oldest_needed()),
            Lsn(400));
}

TEST(PageTable, DirtyPagesLoadAsPendingUntilRedoneChangedOrFreed) {
  std::vector<PageState> states;
  for (uint64_t page = 40; page < 46; ++page) states.push_back({PageId(page), Lsn(9), Lsn(9)});
  states.back().stage = Stage::kSettled;
  wal::PageTable table;
  table.load(states);
  EXPECT_EQ(table.pending(), 5U);
  note(table, kFree, 100, PageId(41));
  table.mark_redone(PageId(40), Lsn(9));
  note(table, kTreeImage, 200, PageId(44));
  EXPECT_EQ(table.pending(), 1U);
  EXPECT_EQ(table.size(), 4U);
  EXPECT_EQ(table.at_stage(Stage::kPending, PageId(), 9).at(0).page, PageId(43));
  EXPECT_EQ(table.in_range({PageId(41), 4}).size(), 2U);
}

TEST(Checkpoint, HasTheDocumentedBytes) {
  TestLog test;
  test.slots->write(sample_checkpoint());
  Bytes body;
  Encoder out(body);
  out.u64(8192).u64(3).u64(4096);
  out.varint(2).varint(32).varint(10000).varint(500).u8(0x12).varint(3).varint(19).varint(90).u8(
      0x21);
  out.u64(7).varint(2).varint(256).varint(512).varint(256).varint(256);
  out.varint(2).varint(33).varint(7);
  Bytes covered;
  Encoder(covered).raw(as_bytes("FCKP")).u32(body.size()).u64(2).raw(body);
  Bytes wanted;
  Encoder(wanted).u64(checksum(covered, test.layout.seed())).raw(covered);
  EXPECT_EQ(test.device.peek(test.layout.slot_offset(1), wanted.size()), wanted);
  EXPECT_EQ(wal::decode_checkpoint(body), sample_checkpoint());
  for (size_t size = 0; size < body.size(); ++size) {
    EXPECT_EQ(error_of([&] { wal::decode_checkpoint(ByteView(body).first(size)); }).code(),
              kDamaged);
  }
}

TEST(Checkpoint, AFullTableFitsItsSlotAndHintsGiveWay) {
  TestLog test;
  Checkpoint full;
  for (uint64_t i = 1; i <= test.layout.max_table_entries(); ++i) {
    const Lsn last(i % 2 == 0 ? uint64_t{1} << 61 : 4096);
    full.pages.push_back({PageId(i << 36), last, Lsn(1)});
    full.restored.push_back({PageId(i << 36), 256});
  }
  for (uint64_t i = 1; i < 100'000; ++i) full.hot_pages.emplace_back(i << 30);
  test.slots->write(full);
  const Checkpoint loaded = wal::CheckpointSlots(test.device, test.layout).load();
  EXPECT_TRUE(loaded.pages == full.pages);
  ASSERT_FALSE(loaded.restored.empty() || loaded.hot_pages.empty());
  full.restored.resize(loaded.restored.size());
  full.hot_pages.resize(loaded.hot_pages.size());
  EXPECT_TRUE(loaded == full);
  EXPECT_EQ(error_of([&] { wal::encode_checkpoint(full, kPageSize); }).code(), EFBIG);
}

TEST(CheckpointSlots, TheOlderStandsInForADamagedOneAndIsOverwrittenLast) {
  TestLog test;
  const auto at = [](uint64_t sector) { return Checkpoint{.begin = {Lsn(sector * kPageSize)}}; };
  const auto load = [&] { return wal::CheckpointSlots(test.device, test.layout).load(); };
  test.slots->write(at(2));
  test.slots->write(at(3));
  EXPECT_EQ(load(), at(3));
  EXPECT_EQ(test.slots->oldest_needed(), at(2).begin.lsn);

  test.device.flip_bit(test.layout.slot_offset(0) + 30);
  wal::CheckpointSlots slots(test.device, test.layout);
  EXPECT_EQ(slots.load(), at(2));
  slots.write(at(4));
  EXPECT_EQ(load(), at(4));
  test.device.make_unreadable(test.layout.slot_offset(0), 1);
  EXPECT_EQ(load(), at(2));
  test.device.flip_bit(test.layout.slot_offset(1) + 30);
  EXPECT_STREQ(error_of(load).what(), "log: both checkpoints of the log are damaged");
}

TEST(Analysis, AFuzzyCheckpointGivesTheSameTableAsTheWholeLog) {
  TestLog test;
  test.append_images(40, 4);
  const wal::Boundary begin = test.log->close_block();
  const Record freed{.page = PageId(41), .argument = 2};
  test.append({&freed, 1});
  test.append_images(42, 4);
  const Checkpoint fuzzy{.begin = begin, .pages = test.table->snapshot()};
  test.append_images(45, 2);
  test.log->sync();
  test.crash();
  const std::vector<PageState> from_the_start = test.table->snapshot();
  EXPECT_EQ(from_the_start.size(), 6U);
  test.slots->write(fuzzy);
  test.crash();
  EXPECT_EQ(test.table->snapshot(), from_the_start);
}

TEST(Membership, AnUpdateCountsOnlyOnceItIsDurable) {
  TestLog test;
  test.membership->update([](Superblock& volume) { volume.label = "kept"; });
  test.device.power_off();
  const auto relabel = [](Superblock& volume) { volume.label = "lost"; };
  EXPECT_EQ(error_of([&] { test.membership->update(relabel); }).code(), EIO);
  EXPECT_EQ(test.membership->current().label, "kept");
  test.crash();
  EXPECT_EQ(test.membership->current().label, "kept");
  EXPECT_EQ(test.membership->current().sequence, 4U);
}

TEST(Membership, OnlyAWholeLogIsTakenAndOnlyItKnowsTheSalt) {
  const Superblock data = wal::superblock_for(sample_volume(), Role::kData);
  EXPECT_EQ(std::tuple(data.role, data.generation, data.log_salt), std::tuple(Role::kData, 1, 0));
  MemoryDevice device("disk", 4 * kMiB);
  const auto error = [&] { return error_of([&] { wal::Membership{device}.current(); }); };
  write_superblock(device, data);
  EXPECT_STREQ(error().what(), "disk is the data member of a volume, not its log");
  write_superblock(device, sample_volume());
  EXPECT_EQ(error().code(), EINVAL);
  Superblock unlisted = sample_volume();
  unlisted.log_bytes = device.size();
  unlisted.generation = unlisted.last_generation + 1;
  write_superblock(device, unlisted);
  EXPECT_EQ(error().code(), kDamaged);
}

}  // namespace
}  // namespace fosterfs::testing
