#include <gtest/gtest.h>

#include <set>
#include <thread>

#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "src/io/async_call.h"
#include "tests/support/errors.h"
#include "tests/wal/test_log.h"

namespace fosterfs::testing {
namespace {

using Shortage = wal::LogFull::Lack;
using Pages = std::vector<uint64_t>;

Pages listed(const TestLog& test) {
  Pages pages;
  for (const wal::PageState& state : test.table->snapshot()) pages.push_back(state.page.value());
  return pages;
}

Lsn commit(TestLog& test, uint64_t page, uint64_t count = 1) {
  const Lsn lsn = test.append_images(page, count);
  test.log->sync();
  return lsn;
}

// Lets the whole ring be reused, as if all were written back and archived.
void recycle(TestLog& test) {
  for (const wal::PageState& state : test.table->snapshot()) {
    test.table->mark_written(state.page, state.last);
  }
  test.table->drop_archived(Lsn::max());
  test.checkpoint();
  test.checkpoint();
  test.log->release(test.slots->oldest_needed());
}

int error_on_open(TestLog& test) {
  return error_of([&] { test.open(); }).code();
}

TEST(LogFormat, TheDeviceIsDividedAsDocumented) {
  Superblock volume = sample_volume();
  for (const auto& [log, slot] :
       {std::pair(8 * kMiB, 512 * kKiB), {64 * kMiB, 2 * kMiB}, {kGiB, 8320 * kKiB}}) {
    volume.log_bytes = log;
    const wal::Layout layout(volume);
    EXPECT_EQ(layout.slot_offset(1), (128 * kKiB) + slot);
    EXPECT_EQ(layout.ring_bytes(), log - (128 * kKiB) - (2 * slot));
  }
  for (const uint64_t log : {uint64_t{0}, 4 * kMiB, (8 * kMiB) + 512}) {
    volume.log_bytes = log;
    EXPECT_EQ(error_of([&] { wal::Layout{volume}.seed(); }).code(), kDamaged);
  }
}

TEST(LogFormat, ABlockHasTheDocumentedBytes) {
  TestLog test;
  const std::vector<Record> records = {
      {Lsn(), Lsn(77), PageId(40), RecordType::kDataDelta, 3, 0xabcd, as_bytes("xy")},
      {.page = PageId(50), .argument = 6}};
  test.append(records);
  test.log->sync();

  const uint64_t seed = checksum(test.volume.volume.bytes) ^ test.volume.log_salt;
  const uint64_t start = 4096 + test.layout.ring_bytes();  // the first mount skips one lap
  Bytes header;
  Encoder(header).raw(as_bytes("FBLK")).u32(1).u64(4096).u64(start).u64(4096).u64(1);
  Encoder(header).u64(test.clock.now().time_since_epoch().count()).u64(78);
  Bytes wanted;
  Encoder(wanted).u64(checksum(header, seed)).raw(header);
  for (const Record& record : records) {
    Bytes fields;
    Encoder(fields).u64(record.page.value()).u64(record.previous.value()).u64(record.page_checksum);
    Encoder(fields).u16(record.payload.size()).u16(record.argument);
    Encoder(fields).u8(record.is_tombstone() ? 5 : 4).u8(record.is_tombstone() ? 1 : 0);
    Bytes covered;
    Encoder(covered).u64(start + wanted.size()).raw(fields).u64(checksum(record.payload));
    Encoder(wanted).u64(checksum(covered, seed)).raw(fields).raw(record.payload);
  }
  wanted.resize(kPageSize);
  EXPECT_EQ(test.device.peek((1152 * kKiB) + 4096, kPageSize), wanted);
}

TEST(LogFormat, ARecordVerifiesOnlyWholeAtItsLsnAndInItsLog) {
  wal::RecordGroup group;
  group.add({Lsn(), Lsn(7), PageId(40), RecordType::kDataDelta, 3, 9, as_bytes("xy")});
  Bytes bytes(group.size_bytes());
  group.encode(Lsn(100), 5, bytes);
  ASSERT_TRUE(wal::decode_record(bytes, Lsn(100), 5));
  EXPECT_FALSE(wal::decode_record(bytes, Lsn(101), 5));
  EXPECT_FALSE(wal::decode_record(bytes, Lsn(100), 6));
  for (size_t at = 0; at < bytes.size(); ++at) {
    EXPECT_FALSE(wal::decode_record(ByteView(bytes).first(at), Lsn(100), 5)) << at;
    bytes[at] ^= 1;
    EXPECT_FALSE(wal::decode_record(bytes, Lsn(100), 5)) << at;
    bytes[at] ^= 1;
  }
}

TEST(Log, ASyncIsOneDurableWriteAndNeverRewritesASector) {
  TestLog test;
  std::vector<Io> ios;
  test.device.set_hook([&](const Io& io) { ios.push_back(io); });
  test.append_images(40);
  test.append_images(41);
  EXPECT_TRUE(ios.empty());
  test.log->sync();
  test.log->sync();
  commit(test, 42);
  ASSERT_EQ(ios.size(), 2U);
  EXPECT_TRUE(ios[0].durable && ios[1].durable);
  EXPECT_EQ(ios[1].offset, ios[0].offset + ios[0].size);
  test.device.set_hook({});
  test.append_images(43);
  test.crash();
  EXPECT_EQ(listed(test), (Pages{40, 41, 42}));
  EXPECT_EQ(test.table->pending(), 3U);
}

TEST(Log, FlushThroughMakesThatRecordDurableAndLeavesLaterBlocks) {
  TestLog test;
  const Lsn lsn = test.append_images(40);
  test.log->close_block();
  test.append_images(41);
  test.log->flush_through(lsn);
  test.crash();
  EXPECT_EQ(listed(test), Pages{40});
}

TEST(Log, AFullBlockIsAnnouncedAndOnlyDurableBlocksAreScanned) {
  TestLog test;
  test.append_images(1000, 200);
  EXPECT_EQ(test.blocks_closed, 0);
  test.append_images(2000, 400);
  EXPECT_EQ(test.blocks_closed, 1);
  test.log->write_closed();
  test.append_images(40);
  std::vector<size_t> sizes;
  test.log->scan(wal::kFirstLsn, [&](const wal::Block& block) {
    sizes.push_back(block.records.size());
    return true;
  });
  EXPECT_EQ(sizes, (std::vector<size_t>{200, 400}));
}

TEST(Log, ARecordIsReadFromMemoryOrDeviceUntilItIsOverwritten) {
  TestLog test;
  test.on_shortage = [&](Shortage) { recycle(test); };
  const Lsn first = test.append_images(40);
  // Of all sizes, so that some blocks and some records wrap around the end of the ring.
  for (uint8_t round = 1; test.log->head() < first + (3 * test.layout.ring_bytes()); ++round) {
    const Lsn start = test.append_images(100, round, round);
    for (const bool durable : {false, true}) {
      if (durable) test.log->sync();
      for (uint64_t i = 0; i < round; ++i) {
        const auto record = test.log->read(start + (i * (wal::kRecordHeaderSize + kPageSize)));
        ASSERT_TRUE(record && record->view().page == PageId(100 + i));
        ASSERT_EQ(record->view().payload.front(), round);
      }
    }
  }
  EXPECT_FALSE(test.log->read(first));
  EXPECT_FALSE(test.log->read(test.log->head() + 100));
  const Pages before = listed(test);
  test.crash();
  EXPECT_EQ(listed(test), before);
}

TEST(Log, AFullRingIsNotOverwrittenHoweverManyMountsItSpans) {
  TestLog test;
  uint64_t pages = 0;
  for (; error_of([&] { commit(test, 100 + pages, 100); }).code() == 0; pages += 100) {
    ASSERT_LT(pages * kPageSize, test.layout.ring_bytes());
    test.crash();
  }
  EXPECT_GT(pages * kPageSize, test.layout.ring_bytes() * 7 / 8);
  test.crash();
  EXPECT_EQ(test.table->size(), pages);
  recycle(test);
  EXPECT_NO_THROW(commit(test, 100, 100));
}

TEST(Log, ThePageTableStaysSmallEnoughForACheckpoint) {
  TestLog test;
  std::vector<Shortage> shortages;
  test.on_shortage = [&](Shortage shortage) {
    shortages.push_back(shortage);
    recycle(test);
  };
  for (uint64_t page = 1; page <= test.layout.max_table_entries() + 1; ++page) {
    const Record record{.page = PageId(page), .type = RecordType::kDataImage};
    test.append({&record, 1});
  }
  EXPECT_EQ(shortages, std::vector{Shortage::kPageTable});
}

TEST(Log, AFailedWriteIsNeverRetriedOrCalledASuccess) {
  TestLog test;
  commit(test, 40);
  test.append_images(41);
  test.device.die();
  EXPECT_EQ(error_of([&] { test.log->sync(); }).code(), EIO);
  test.device.revive();
  const uint64_t written = test.device.stats().bytes_written;
  EXPECT_EQ(error_of([&] { test.log->sync(); }).code(), EIO);
  EXPECT_EQ(error_of([&] { test.append_images(42); }).code(), EIO);
  EXPECT_EQ(test.device.stats().bytes_written, written);
  EXPECT_EQ(test.failures, 1);
  EXPECT_FALSE(test.log->writable());
}

TEST(Analysis, ATornTailLosesWholeBatchesAndItsLsnsAreNeverReissued) {
  std::set<size_t> outcomes;
  for (uint64_t seed = 0; seed < 24; ++seed) {
    TestLog test;
    commit(test, 40);
    Lsn issued;
    for (uint64_t crash = 0; crash < 3; ++crash) {
      const size_t before = test.table->size();
      ASSERT_GT(test.append_images(100 + (crash * 10), 2), issued);
      test.log->close_block();
      issued = test.append_images(102 + (crash * 10), 2);
      {
        PowerSupply power({&test.device});
        power.cut_after(0);
        ASSERT_EQ(error_of([&] { test.log->sync(); }).code(), EIO);
        power.restore(seed + crash);
      }
      test.open();
      const size_t kept = test.table->size() - before;
      for (uint64_t i = 0; i < 4; ++i) {
        ASSERT_EQ(test.table->find(PageId(100 + (crash * 10) + i)).has_value(), i < kept);
      }
      outcomes.insert(kept);
    }
  }
  EXPECT_EQ(outcomes, (std::set<size_t>{0, 2, 4}));
}

TEST(Analysis, AWholeBlockBehindATornOneNeverComesBack) {
  TestLog test;
  const Lsn torn = test.append_images(40);
  test.log->close_block();
  commit(test, 41);
  test.device.flip_bit(test.offset_of(torn));
  test.open();
  commit(test, 42);  // ends just where the leftover begins
  test.open();
  EXPECT_EQ(listed(test), Pages{42});
}

TEST(Analysis, DamageIsRefusedIfAnythingProvesThatTheBlockWasDurable) {
  const std::vector<void (*)(TestLog&)> proofs = {
      [](TestLog& test) { commit(test, 41); },
      [](TestLog& test) { test.log->seal(); },
      [](TestLog& test) {
        test.open();
        commit(test, 41);
      },
      [](TestLog& test) { test.slots->write({.pages = test.table->snapshot()}); },
      [](TestLog& test) { test.slots->write({.archived = test.log->closed_end()}); },
  };
  for (size_t proof = 0; proof < proofs.size(); ++proof) {
    for (const int from_record : {-1, 0, 2000}) {
      TestLog test;
      const Lsn lsn = commit(test, 40, 300);
      proofs[proof](test);
      test.device.flip_bit(test.offset_of(lsn) + from_record);
      EXPECT_EQ(error_on_open(test), kDamaged) << proof << ' ' << from_record;
    }
  }
}

TEST(Analysis, AnUnreadableSectorMattersOnlyIfItMayHoldABlock) {
  TestLog test;
  const Lsn lsn = commit(test, 40);
  const Lsn end = test.log->closed_end();
  test.device.make_unreadable(test.offset_of(end + kPageSize), 3 * kPageSize);
  test.device.make_unreadable(test.offset_of(end + kMiB), 1);
  EXPECT_EQ(error_on_open(test), 0);
  EXPECT_EQ(listed(test), Pages{40});
  test.device.make_unreadable(test.offset_of(lsn), 1);
  EXPECT_EQ(error_on_open(test), EIO);
}

TEST(Log, ARecordIsReadThoughTheSectorAfterItIsBad) {
  TestLog test;
  const Lsn lsn = commit(test, 40);
  const Lsn end = test.log->closed_end();
  test.device.make_unreadable(test.offset_of(end), 1);
  EXPECT_EQ(test.log->read(lsn).value().view().page, PageId(40));
  test.device.make_unreadable(test.offset_of(Lsn(end.value() - 1)), 1);
  EXPECT_EQ(error_of([&] { test.log->read(lsn); }).code(), EIO);
}

// Its write fails with EIO if another's is under way at the same time, and else times out.
class MeetingDevice final : public Device {
 public:
  explicit MeetingDevice(std::atomic<int>& arrived) : arrived_(arrived) {}

  const std::string& path() const override { return path_; }
  uint64_t size() const override { return 0; }
  bool takes_real_time() const override { return true; }
  DeviceStats stats() const override { return {}; }
  void read(std::span<const ReadOp> /*ops*/) override {}
  void flush() override {}
  void check_present() override {}
  void write(std::span<const WriteOp> /*ops*/, Durability /*durability*/) override {
    ++arrived_;
    for (const Deadline end(std::chrono::seconds(20)); arrived_ < 2; std::this_thread::yield()) {
      if (end.passed()) fail(ETIMEDOUT, "it waits alone");
    }
    fail(EIO, "it takes nothing");
  }

 private:
  const std::string path_ = "half";
  std::atomic<int>& arrived_;
};

TEST(LogThreads, TheHalvesOfAMirrorAreWrittenAtOnceAndEachFailureIsReported) {
  std::atomic<int> arrived = 0;
  struct Losses final : wal::Mirror::Owner {
    void lose(const wal::Mirror::Leg& /*leg*/, const Error& error) override {
      codes.push_back(error.code());
    }
    void require_recorded() override {}
    std::vector<int> codes;
  } losses;
  wal::Mirror mirror(losses);
  mirror.set_legs({{std::make_shared<MeetingDevice>(arrived), 1},
                   {std::make_shared<MeetingDevice>(arrived), 2}});
  mirror.write({});
  EXPECT_EQ(losses.codes, (std::vector{EIO, EIO}));
}

TEST(Log, AnEpochThatWouldOverflowTheLsnsIsDamage) {
  TestLog test;
  test.membership->update([](Superblock& volume) { volume.epoch = uint64_t{1} << 45; });
  EXPECT_EQ(error_on_open(test), kDamaged);
}

TEST(Log, IsSealedOnceSoThatAnIdleVolumeWritesNothing) {
  TestLog test;
  commit(test, 40);
  test.log->seal();
  test.log->seal();
  EXPECT_EQ(test.log->stats().writes, 2U);
  test.open();
  test.log->seal();
  EXPECT_EQ(test.log->stats().writes, 0U);
}

TEST(LogThreads, ALaterWriteIsNotAcknowledgedBeforeAnEarlierOne) {
  TestLog test;
  std::atomic<int> writes = 0;
  std::atomic<bool> release = false;
  test.device.set_hook([&](const Io&) {
    if (++writes > 1) return;
    release.wait(false);
    fail(EIO, "the first write fails late");
  });
  const auto expect_failure = [&](uint64_t page) {
    EXPECT_EQ(error_of([&] { commit(test, page); }).code(), EIO);
  };
  const uint64_t flushes = test.device.stats().flushes;
  const std::jthread first(expect_failure, 40);
  while (writes == 0) std::this_thread::yield();
  const std::jthread second(expect_failure, 41);
  while (test.device.stats().flushes == flushes) std::this_thread::yield();
  release = true;
  release.notify_all();
}

TEST(LogThreads, SyncsThatWaitShareOneWrite) {
  constexpr uint64_t kThreads = 8;
  TestLog test;
  std::atomic<bool> release = false;
  test.device.set_hook([&](const Io&) { release.wait(false); });
  {
    std::vector<std::jthread> threads;
    for (uint64_t i = 1; i <= kThreads; ++i) {
      threads.emplace_back([&test, i] { commit(test, 40 + i); });
      while (test.log->stats().syncs < i) std::this_thread::yield();
    }
    release = true;
    release.notify_all();
  }
  EXPECT_EQ(test.log->stats().writes, 3U);  // two in flight, and one for all the rest
  EXPECT_EQ(test.log->stats().shared_syncs, kThreads - 3);
  test.crash();
  EXPECT_EQ(test.table->size(), kThreads);
}

}  // namespace
}  // namespace fosterfs::testing
