#include <gtest/gtest.h>

#include "fs/members/data_member.h"
#include "restore/page_reader.h"
#include "restore/restorer.h"
#include "src/base/checksum.h"
#include "src/page/node_ops.h"
#include "tests/support/errors.h"
#include "tests/support/memory_store.h"
#include "tests/wal/test_log.h"

namespace fosterfs::testing {
namespace {

using restore::SegmentMap;
using Ranges = std::vector<PageRange>;
using ReadResult = restore::DataCopy::ReadResult;

constexpr PageId kPage{40};

PageRange segments(uint64_t first, uint64_t count = 1) {
  return {PageId(first * restore::kSegmentPages), count * restore::kSegmentPages};
}

TEST(SegmentMap, RequestsGoFirstAndNeverStarveTheSweep) {
  SegmentMap map(segments(100).first.value(), {});
  for (const uint64_t segment : {50, 50, 3, 60, 70, 80, 90})
    map.request(segments(segment).first + 5);
  EXPECT_EQ(map.begin_step(),
            (Ranges{segments(50), segments(60), segments(70), segments(80), segments(0, 8)}));
  EXPECT_EQ(map.state_of(segments(50).first), SegmentMap::State::kBeingRestored);
  EXPECT_FALSE(map.holds(segments(50)));
  map.end_step(true);
  EXPECT_TRUE(map.holds(segments(50)));
  EXPECT_FALSE(map.holds(segments(50, 2)));
  EXPECT_EQ(map.begin_step(), (Ranges{segments(90), segments(8, 8)}));
  map.end_step(false);
  EXPECT_EQ(map.state_of(segments(90).first), SegmentMap::State::kMissing);
  EXPECT_EQ(map.progress().segments_on_demand, 4U);
  EXPECT_EQ(map.progress().segments_swept, 8U);
}

TEST(SegmentMap, OnlyAQuietVolumeWithNoRequestsGetsLongSteps) {
  SegmentMap map(100'000 * restore::kSegmentPages, {});
  EXPECT_EQ(map.begin_step(true).back().count, 64 * restore::kSegmentPages);
  map.end_step(true);
  EXPECT_EQ(map.begin_step(false).back().count, 8 * restore::kSegmentPages);
  map.end_step(true);
  map.request(PageId(9999 * restore::kSegmentPages));
  EXPECT_EQ(map.begin_step(true).back().count, 8 * restore::kSegmentPages);
  EXPECT_EQ(SegmentMap(100 * restore::kSegmentPages, {}).begin_step(true).back().count,
            8 * restore::kSegmentPages);
}

TEST(SegmentMap, ResumesFromWholeSegmentsAndEndsAtItsLimit) {
  const Ranges restored = {{PageId(0), 100}, segments(1), segments(2)};
  SegmentMap map(600, restored);
  EXPECT_TRUE(map.holds({PageId(600), 1000}));
  for (const PageRange range : {segments(0), PageRange{PageId(512), 88}}) {
    EXPECT_FALSE(map.complete());
    EXPECT_EQ(map.begin_step(), Ranges{range});
    map.end_step(true);
  }
  EXPECT_TRUE(map.complete());
}

TEST(PageWrites, OnlyNeighboursOnTheDeviceAndInMemoryAreJoined) {
  const AlignedBuffer memory(5 * kPageSize);
  const std::vector<restore::PageImage> pages = {{PageId(40), memory.page(0)},
                                                 {PageId(41), memory.page(1)},
                                                 {PageId(43), memory.page(2)},
                                                 {PageId(44), memory.page(4)}};
  Ranges writes;
  for (const WriteOp& op : restore::coalesce(pages)) {
    writes.push_back({PageId(op.offset / kPageSize), op.from.size() / kPageSize});
  }
  EXPECT_EQ(writes, (Ranges{{PageId(40), 2}, {PageId(43), 1}, {PageId(44), 1}}));
}

// The three members, and the layers up to restore. Tests do by hand what the cache would.
class Members : public ::testing::Test, public restore::AllocationMap {
 protected:
  // A version of a page, and its bytes on a device.
  struct Page {
    PageVersion version;
    Bytes bytes = Bytes(kPageSize);
  };

  Members() {
    archive::format_store(store, wal::superblock_for(test.volume, Role::kArchive));
    write_superblock(*device, wal::superblock_for(test.volume, Role::kData));
    mount();
  }

  void mount(const wal::Checkpoint& checkpoint = {}) {
    arbiter.emplace(*test.membership, *test.log);
    archive.emplace(*test.membership, *test.log, *arbiter, runtime.runtime());
    archive->open({std::shared_ptr<void>(), &store}, archive::Access::kReadWrite, Lsn());
    data.emplace(*test.membership, *test.log, *arbiter, *archive, runtime.runtime());
    data->open(device, "", checkpoint);
    data->start();
    rebuilder.emplace(*test.log, *archive);
    reader.emplace(test.volume, *data, *rebuilder, *test.table, test.clock, events);
    restorer.emplace(test.volume, *data, *test.log, *test.table, *archive, *this, test.clock,
                     events);
  }

  void crash(const wal::Checkpoint& checkpoint = {}) {
    device->power_cut(kLoseUnflushed);
    test.crash();
    mount(checkpoint);
  }

  Page log(Record record, Page page) {
    record.lsn = test.append({&record, 1});
    apply_record(record, page.bytes);
    if (record.kind() == PageKind::kTree) MutableNode(page.bytes).seal(test.volume.volume.seed());
    page.version = {record.page, record.kind(), record.lsn, record.page_checksum};
    return page;
  }

  Page new_data(PageId id, uint8_t fill = 1) {
    const Bytes bytes(kPageSize, fill);
    return log({Lsn(), Lsn(), id, RecordType::kDataImage, 0, checksum(bytes), bytes}, {});
  }

  Page new_node(PageId id) {
    const Bytes image = NodeEdit(TreeId::kFiles, 0).payload(true, {});
    return log({Lsn(), Lsn(), id, RecordType::kTreeImage, 0, 0, image}, {});
  }

  Page with_key(const Page& node, KeyView key) {
    NodeEdit edit{Node(node.bytes)};
    EXPECT_TRUE(edit.put(key, {}));
    const Bytes ops = edit.payload(false, {});
    return log({Lsn(), node.version.lsn, node.version.page, RecordType::kTreeDelta, 0, 0, ops},
               node);
  }

  // Returns whether the write must be tried again.
  bool write(const Page& page) {
    copy_bytes(page.bytes, buffer.bytes());
    const restore::PageImage image{page.version.page, buffer.bytes()};
    return !data->write({&image, 1}).empty();
  }

  // Archives the log, and empties the page table as write-back and anchoring would.
  void archive_all() {
    test.log->flush_all();
    ASSERT_TRUE(archive->require()->archive_from(*test.log,
                                                 wal::superblock_for(test.volume, Role::kArchive)));
    for (const wal::PageState& state : test.table->snapshot()) {
      test.table->mark_anchored(state.page, state.last);
    }
    test.table->drop_archived(archive->end());
  }

  bool reads_as(const PageVersion& expected, const Page& page) {
    const Lsn lsn = reader->read(expected, buffer.bytes()).lsn;
    if (expected.kind == PageKind::kTree)
      MutableNode(buffer.bytes()).seal(test.volume.volume.seed());
    return lsn == page.version.lsn && std::ranges::equal(buffer.bytes(), page.bytes);
  }

  ReadResult read_device(PageId page) {
    const ReadOp op{page.value() * kPageSize, buffer.bytes()};
    return data->read({&op, 1});
  }

  bool on_device(const Page& page) {
    return device->peek(page.version.page.value() * kPageSize, kPageSize) == page.bytes;
  }

  void replace() {
    device = std::make_shared<MemoryDevice>("new", device->size());
    data->replace(device, test.volume.data_pages, [&] { return test.volume.data_pages; });
  }

  Member recorded() { return read_superblock(test.device).newest.member(Role::kData); }

  std::vector<bool> allocated(PageRange range) override {
    std::vector<bool> flags(range.count, true);
    if (range.contains(free_page)) flags[free_page - range.first] = false;
    return flags;
  }

  TestLog test;
  ManualRuntime runtime;
  RecordedEvents& events = runtime.events;
  std::optional<Arbiter> arbiter;
  MemoryStore store{"archive"};
  std::shared_ptr<MemoryDevice> device = std::make_shared<MemoryDevice>("data", 16 * kMiB);
  std::optional<ArchiveMember> archive;
  std::optional<fosterfs::DataMember> data;
  std::optional<restore::Rebuilder> rebuilder;
  std::optional<restore::PageReader> reader;
  std::optional<restore::Restorer> restorer;
  AlignedBuffer buffer{kPageSize};
  PageId free_page;
};

using Rebuilder = Members;
using PageReader = Members;
using DataMember = Members;
using Restorer = Members;

TEST_F(Rebuilder, BuildsEveryVersionOfAChainThroughArchiveLogAndMemory) {
  std::vector<Page> versions = {new_node(kPage)};
  for (const char* key : {"a", "b", "c", "d"}) {
    versions.push_back(with_key(versions.back(), key));
    if (versions.size() == 2) archive_all();
    if (versions.size() == 4) test.log->sync();
  }
  for (size_t keys = 0; keys < versions.size(); ++keys) {
    const Lsn lsn = versions[keys].version.lsn;
    EXPECT_EQ(rebuilder->rebuild(kPage, lsn, buffer.bytes()).lsn, lsn);
    EXPECT_EQ(Node(buffer.bytes()).count(), keys);
  }
  EXPECT_EQ(rebuilder->rebuild(kPage, Lsn::max(), buffer.bytes()).lsn, versions[1].version.lsn);
}

TEST_F(Rebuilder, UsesTheLogWhileTheArchiveIsDead) {
  const Page page = new_data(kPage);
  archive_all();
  store.die();
  EXPECT_EQ(rebuilder->rebuild(kPage, page.version.lsn, buffer.bytes()).lsn, page.version.lsn);
}

TEST_F(Rebuilder, NeverGivesAnOlderVersionOrAnotherPageInstead) {
  const Page first = new_node(kPage);
  archive_all();
  const Page second = with_key(first, "a");
  const Page other = new_node(kPage + 1);
  test.log->sync();
  test.device.flip_bit(test.offset_of(second.version.lsn));
  for (const Lsn lsn : {second.version.lsn, other.version.lsn}) {
    EXPECT_EQ(error_of([&] { rebuilder->rebuild(kPage, lsn, buffer.bytes()); }).code(), kDamaged);
  }
}

TEST_F(PageReader, RepairsEveryKindOfBadPage) {
  const Page old_node = new_node(kPage);
  const Page old_data = new_data(kPage + 1);
  const std::vector<Page> pages = {with_key(old_node, "a"), new_data(kPage + 1, 2)};
  const Page neighbour = new_node(kPage + 2);
  archive_all();
  uint64_t repaired = 0;
  for (const Page& page : pages) {
    const uint64_t offset = page.version.page.value() * kPageSize;
    const Page& older = page.version.kind == PageKind::kTree ? old_node : old_data;
    const std::vector<std::function<void()>> faults = {
        [&] { device->flip_bit(offset + 2000); }, [&] { device->poke(offset, Bytes(kPageSize)); },
        [&] { device->poke(offset, older.bytes); }, [&] { device->poke(offset, neighbour.bytes); },
        [&] { device->make_unreadable(offset, 1); }};
    for (const auto& fault : faults) {
      write(page);
      EXPECT_FALSE(reader->read(page.version, buffer.bytes()).needs_write);
      fault();
      EXPECT_TRUE(reads_as(page.version, page));
      EXPECT_EQ(reader->counters().repaired, ++repaired);
      EXPECT_TRUE(reader->read(page.version, buffer.bytes()).needs_write);
      ++repaired;
    }
  }
  EXPECT_EQ(data->status().state, MemberState::kCurrent);
}

TEST_F(PageReader, ANodeIsCheckedAndRebuiltBeyondItsParentsBound) {
  const Page first = new_node(kPage);
  write(first);
  const Page second = with_key(first, "a");
  EXPECT_TRUE(reads_as(first.version, second));
}

TEST_F(PageReader, APendingPageIsRedoneWithoutTheDevice) {
  const Page page = with_key(new_node(kPage), "a");
  test.log->sync();
  crash();
  const uint64_t bytes_read = device->stats().bytes_read;
  EXPECT_TRUE(reads_as(page.version, page));
  EXPECT_EQ(device->stats().bytes_read, bytes_read);
  EXPECT_EQ(reader->counters().repaired, 0U);
}

TEST_F(PageReader, APageThatAwaitsItsWriteIsNoFaultOfTheDevice) {
  const Page page = new_data(kPage);
  EXPECT_TRUE(reads_as(page.version, page));
  EXPECT_EQ(reader->counters().repaired, 0U);
}

TEST_F(PageReader, WhatCannotBeRebuiltAsExpectedGivesEio) {
  const PageVersion good = new_data(kPage).version;
  archive_all();
  for (const PageVersion& wrong : {PageVersion{kPage, PageKind::kData, good.lsn, good.checksum + 1},
                                   {kPage, PageKind::kTree, good.lsn},
                                   {kPage + 1, PageKind::kData, good.lsn, good.checksum},
                                   {PageId(1)},
                                   {PageId(test.volume.data_pages)}}) {
    EXPECT_EQ(error_of([&] { reader->read(wrong, buffer.bytes()); }).code(), EIO);
  }
  EXPECT_EQ(reader->counters().lost, 3U);
  EXPECT_TRUE(events.contains("page 40 cannot be rebuilt"));
}

TEST_F(DataMember, AFailureIsDurableBeforeAWriteIsDroppedAndTheDeviceIsThenStale) {
  const Page page = new_data(kPage);
  device->die();
  EXPECT_FALSE(write(page));
  device->revive();
  test.device.power_cut(kLoseUnflushed);
  EXPECT_EQ(recorded().state, MemberState::kFailed);
  EXPECT_TRUE(reads_as(page.version, page));
  EXPECT_EQ(reader->counters().rebuilt, 1U);
  crash();
  EXPECT_EQ(read_device(kPage), ReadResult::kAbsent);
  EXPECT_TRUE(events.contains("data is stale")) << events.text();
}

TEST_F(DataMember, AFailureThatCannotBeRecordedIsThrown) {
  device->die();
  test.device.die();
  EXPECT_EQ(error_of([&] { data->flush(); }).code(), EIO);
  EXPECT_FALSE(test.log->writable());
}

TEST_F(DataMember, ABadSectorIsToldFromADeadDevice) {
  device->make_unreadable(kPage.value() * kPageSize, 1);
  EXPECT_EQ(read_device(kPage), ReadResult::kUnreadable);
  EXPECT_EQ(recorded().state, MemberState::kCurrent);
  device->die();
  EXPECT_EQ(read_device(kPage), ReadResult::kAbsent);
  EXPECT_EQ(recorded().state, MemberState::kFailed);
}

TEST_F(DataMember, AProbeMendsOneSuperblockButNeverAForeignOne) {
  device->flip_bit(100);
  data->probe();
  EXPECT_TRUE(read_superblock(*device).intact);
  EXPECT_EQ(data->status().superblocks_repaired, 1U);

  Superblock foreign = wal::superblock_for(test.volume, Role::kData);
  foreign.volume.bytes[0] = 9;
  write_superblock(*device, foreign);
  data->probe();
  EXPECT_EQ(data->status().state, MemberState::kFailed);
  EXPECT_EQ(read_superblock(*device).newest, foreign);
}

TEST_F(DataMember, ASmallReplacementIsRefusedUnwritten) {
  const auto small = std::make_shared<MemoryDevice>("small", 8 * kMiB);
  EXPECT_EQ(
      error_of([&] { data->replace(small, test.volume.data_pages, [] { return 0; }); }).code(),
      EINVAL);
  EXPECT_TRUE(small->written_pages().empty());
  EXPECT_EQ(recorded(), test.volume.member(Role::kData));
}

TEST_F(DataMember, WriteBackAndRestoreExcludeEachOtherBySegment) {
  const Page page = new_data(kPage);
  data->fail("a test");
  replace();
  EXPECT_FALSE(write(page));
  const auto step = data->begin_step();
  EXPECT_TRUE(write(page));
  EXPECT_EQ(read_device(kPage), ReadResult::kAbsent);
  EXPECT_FALSE(on_device(page));
  data->end_step(*step, true);
  EXPECT_FALSE(write(page));
  EXPECT_TRUE(on_device(page));
}

TEST_F(Restorer, DurablyWritesTheNewestVersionOfEachAllocatedPage) {
  const Page freed = new_data(PageId(50));
  free_page = freed.version.page;
  std::vector<Page> pages = {new_data(kPage), new_node(PageId(41)), new_node(PageId(4095))};
  archive_all();
  pages[1] = with_key(pages[1], "unarchived");
  pages.push_back(new_data(PageId(300)));
  replace();
  EXPECT_EQ(recorded().state, MemberState::kRestoring);
  while (restorer->step()) {
  }
  crash();
  EXPECT_EQ(data->status().state, MemberState::kCurrent);
  for (const Page& page : pages) EXPECT_TRUE(on_device(page)) << page.version.page.value();
  EXPECT_FALSE(on_device(freed));
  EXPECT_TRUE(test.table->find(PageId(300)));
}

TEST_F(Restorer, WritesNoPageAheadOfItsLog) {
  const Page page = new_data(kPage);
  replace();
  test.device.die();
  EXPECT_EQ(error_of([&] { restorer->step(); }).code(), EIO);
  EXPECT_FALSE(on_device(page));
  EXPECT_EQ(data->status().restore.done_pages, 0U);
}

TEST_F(Restorer, ResumesOnlyFromACheckpointOfTheSameDevice) {
  replace();
  ASSERT_TRUE(restorer->step());
  wal::Checkpoint checkpoint;
  data->describe_restore(checkpoint);
  crash(checkpoint);
  EXPECT_EQ(data->status().restore.done_pages, segments(0, 8).count);
  replace();
  crash(checkpoint);
  EXPECT_EQ(data->status().state, MemberState::kRestoring);
  EXPECT_EQ(data->status().restore.done_pages, 0U);
}

}  // namespace
}  // namespace fosterfs::testing
