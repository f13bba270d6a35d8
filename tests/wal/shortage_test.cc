// A lack of space or memory costs neither the log nor one of its halves.
#include <gtest/gtest.h>

#include "tests/support/errors.h"
#include "tests/wal/test_log.h"

namespace fosterfs::testing {
namespace {

void refuse_writes(MemoryDevice& device, int allowed = 0) {
  device.set_hook([left = std::make_shared<int>(allowed)](const Io& io) {
    if (io.mutates() && (*left)-- <= 0) fail(ENOSPC, "the host is full");
  });
}

TEST(LogShortage, WaitersGetItsErrorAndTheBlocksAreWrittenLater) {
  TestLog test;
  refuse_writes(test.device);
  const Lsn first = test.append_images(40);
  EXPECT_EQ(error_of([&] { test.log->sync(); }).code(), ENOSPC);
  test.append_images(41);
  EXPECT_EQ(error_of([&] { test.log->flush_through(first); }).code(), ENOSPC);
  EXPECT_TRUE(test.log->writable());
  EXPECT_EQ(test.log->shortage().value().code(), ENOSPC);
  EXPECT_LT(test.log->durable_end(), first);
  EXPECT_EQ(test.log->read(first).value().view().page, PageId(40));

  test.device.set_hook({});
  test.log->sync();
  EXPECT_FALSE(test.log->shortage());
  test.crash();
  EXPECT_EQ(test.table->size(), 2U);
  EXPECT_EQ(test.failures, 0);
}

TEST(LogShortage, LackOfMemoryInAWriteIsOne) {
  TestLog test;
  test.device.set_hook([](const Io&) { throw std::bad_alloc(); });
  test.append_images(40);
  EXPECT_EQ(error_of([&] { test.log->sync(); }).code(), ENOMEM);
  test.device.set_hook({});
  test.log->sync();
  test.crash();
  EXPECT_EQ(test.table->size(), 1U);
}

TEST(LogShortage, OneThatACheckpointMetIsEndedByTheProbe) {
  TestLog test;
  refuse_writes(test.device);
  test.log->fail(error_of([&] { test.checkpoint(); }));
  EXPECT_TRUE(test.log->writable());
  EXPECT_TRUE(error_of([&] { test.membership->mend(); }).is_shortage());
  EXPECT_TRUE(test.log->shortage());
  test.device.set_hook({});
  test.membership->mend();
  EXPECT_FALSE(test.log->shortage());
}

TEST(LogShortage, AnUpdateThatGotHalfWayIsTakenBackBeforeAnyWriteCounts) {
  TestLog test;
  refuse_writes(test.device, 1);
  uint64_t generation = 0;
  const auto change = [&](Superblock& volume) {
    volume.label = "refused";
    generation = ++volume.last_generation;
  };
  EXPECT_EQ(error_of([&] { test.membership->update(change); }).code(), ENOSPC);
  EXPECT_FALSE(test.membership->failed());
  ASSERT_EQ(read_superblock(test.device).newest.label, "refused");

  test.device.set_hook({});
  test.append_images(40);
  test.log->sync();
  test.crash();
  EXPECT_EQ(test.membership->current().label, test.volume.label);
  EXPECT_GE(test.membership->current().last_generation, generation);
}

class MirrorShortage : public ::testing::Test {
 protected:
  MirrorShortage() {
    membership.finish_join(membership.begin_join(second), 0);
    zero_bytes(sector.bytes());
  }

  int write() {
    const WriteOp op{kMiB, sector.bytes()};
    return error_of([&] { membership.mirror().write({&op, 1}); }).code();
  }

  TestLog test;
  wal::Membership& membership = *test.membership;
  const std::shared_ptr<MemoryDevice> second = std::make_shared<MemoryDevice>("second", 8 * kMiB);
  const AlignedBuffer sector{kPageSize};
};

TEST_F(MirrorShortage, CostsNoHalf) {
  for (MemoryDevice* half : {&test.device, second.get()}) {
    half->die(EDQUOT);
    EXPECT_EQ(write(), EDQUOT);
    EXPECT_EQ(error_of([&] { membership.update([](Superblock&) {}); }).code(), EDQUOT);
    EXPECT_EQ(error_of([&] { membership.mend(); }).code(), EDQUOT);
    half->revive();
    EXPECT_EQ(write(), 0);
    EXPECT_EQ(membership.mirror().copies().size(), 2U);
  }
}

TEST_F(MirrorShortage, AHalfThatFailedMeanwhileStaysOutAndIsRecordedFirst) {
  refuse_writes(test.device);
  second->die();
  EXPECT_EQ(write(), ENOSPC);
  second->revive();
  second->set_hook([](const Io&) { ADD_FAILURE() << "a failed half was used again"; });
  EXPECT_EQ(write(), ENOSPC);
  test.device.set_hook({});
  EXPECT_EQ(write(), 0);
  EXPECT_EQ(wal::Membership(test.device).current().members[2].state, MemberState::kFailed);
}

TEST(Log, AFailureAlwaysHasAReason) {
  TestLog test;
  test.log->fail(Error(EIO, ""));
  EXPECT_NE(test.log->failure(), "");
}

TEST(Log, AWriteThatEndsAfterTheFailureIsNotAcknowledged) {
  TestLog test;
  const Lsn durable = test.log->durable_end();
  test.append_images(40);
  test.device.set_hook([&](const Io&) { test.log->fail(Error(ENODEV, "the image was deleted")); });
  EXPECT_EQ(error_of([&] { test.log->sync(); }).code(), EIO);
  EXPECT_EQ(test.log->durable_end(), durable);
  test.device.set_hook({});
}

TEST(PageTable, APageThatIsFreedAndUsedAgainInOneBatchStaysListed) {
  wal::PageTable table;
  std::vector<Record> batch{{.page = PageId(40), .type = RecordType::kDataImage},
                            {.page = PageId(40), .argument = 2},
                            {.page = PageId(41), .type = RecordType::kDataImage}};
  for (size_t i = 0; i < batch.size(); ++i) batch[i].lsn = Lsn(5000 + i);
  table.note(batch, wal::Stage::kDirty);
  EXPECT_EQ(table.size(), 1U);
  EXPECT_EQ(table.find(PageId(41)).value().last, Lsn(5002));
}

}  // namespace
}  // namespace fosterfs::testing
