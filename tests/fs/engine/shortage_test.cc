// No shortage costs a member, deleting always leads out, and history gives way no more than it
// must.
#include <gtest/gtest.h>

#include "archive/archive.h"
#include "fs/history/history.h"
#include "tests/fs/engine/fixture.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kBlobPages = 64;

// Writes blobs from `first` on until that is refused, and returns the first that it did not write.
uint64_t fill_up(TestVolume& test, uint64_t first = 0) {
  const auto grow = [&] {
    for (;; ++first) fill(test.store(), first, 1);
  };
  EXPECT_EQ(error_of(grow).code(), ENOSPC);
  return first;
}

void expect_all_members_current(const TestVolume& test) {
  for (const MemberStatus& status : test.status().members) {
    EXPECT_EQ(status.member.state, MemberState::kCurrent) << status.problem;
  }
}

// A blob whose pages are allocated and unwritten, as fallocate leaves them.
void reserve_blob(Store& store, uint64_t number) {
  PageClaim claim = store.claim_pages(kBlobPages, PageId());
  Bytes value(kBlobPages * DataRef::kEncodedSize);
  size_t offset = 0;
  for (const PageId page : claim.pages()) {
    DataRef{page}.encode(MutableBytes(value).subspan(offset));
    offset += DataRef::kEncodedSize;
  }
  Batch batch;
  batch.allocate(std::move(claim));
  batch.put(blob_key(number), value);
  store.commit(std::move(batch));
}

TEST(Shortage, OfAnyKindOnAnyMemberPassesAndCostsNothing) {
  for (const int code : {ENOSPC, EDQUOT, ENOMEM, EMFILE, EAGAIN, ECANCELED}) {
    for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
      SCOPED_TRACE(fmt::format("{} on the {}", describe_errno(code), role_name(role)));
      TestVolume test;
      fill(test.store(), 0, 2);
      MemoryMember* member = test.archive.get();
      if (role != Role::kArchive) member = role == Role::kData ? test.data.get() : test.log.get();
      member->set_hook([code](const Io& io) {
        const bool needs_space = io.mutates() && io.kind != IoKind::kRemove;
        if (needs_space || (code != ENOSPC && code != EDQUOT)) fail(code, "it is short");
      });
      uint64_t blobs = 2;
      const auto grow = [&] {
        for (; blobs < 100; ++blobs) fill(test.store(), blobs, 1);
      };
      EXPECT_TRUE(error_of(grow).is_shortage());
      test.scheduler().run_for(20s);
      expect_all_members_current(test);
      EXPECT_EQ(test.status().state, VolumeState::kDegraded);
      EXPECT_EQ(test.status().short_member, role);

      member->set_hook({});
      test.scheduler().run_for(20s);
      EXPECT_EQ(test.status().state, VolumeState::kHealthy) << test.events().text();
      fill(test.store(), blobs, 2);
      test.reopen();
      EXPECT_TRUE(is_filled(test.store(), 0, blobs + 2));
      EXPECT_EQ(test.status().pages_repaired, 0U);
    }
  }
}

TEST(Shortage, InAFlushOfTheRestoreLosesNoPageThatWriteBackHasWritten) {
  TestVolume test;
  fill(test.store(), 0, 64);
  test.run_background();
  test.replace_data();
  test.scheduler().run("restore");
  // These are more than the cache holds, so some are written and not yet flushed.
  const Bytes changed = pattern(7, kBlobPages * kPageSize);
  for (uint64_t blob = 0; blob < 16; ++blob) write_blob(test.store(), blob, 0, changed);
  ASSERT_GT(test.data->unflushed_pages(), 0U);
  test.data->set_hook([&](const Io& io) {
    if (io.kind != IoKind::kFlush) return;
    test.data->power_cut(kLoseUnflushed);
    fail(ENOSPC, "the host has no room for what was cached");
  });
  test.scheduler().run("restore");
  test.data->set_hook({});
  test.run_background();

  test.reopen();
  for (uint64_t blob = 0; blob < 16; ++blob) EXPECT_EQ(read_blob(test.store(), blob), changed);
  EXPECT_EQ(test.status().pages_repaired, 0U);
}

TEST(FullHost, RefusesWritesBeforeTheImageMeetsItAndTakesBackWhatIsDeleted) {
  TestVolume test;
  test.data->set_host_bytes(20 * kMiB);
  test.scheduler().run("host-room");
  const uint64_t blobs = fill_up(test);
  EXPECT_NEAR(blobs, 68, 4);
  test.run_background();
  EXPECT_EQ(test.data->stats().errors, 0U);
  EXPECT_EQ(test.status().short_member, Role::kData);
  write_blob(test.store(), 0, 0, pattern(7, 9000));  // which needs no more room

  for (uint64_t i = 0; i < blobs / 2; ++i) erase_blob(test.store(), i);
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  EXPECT_GT(fill_up(test, 1000) - 1000, (blobs / 2) - 4);
  test.crash();
  EXPECT_TRUE(is_filled(test.store(), blobs / 2, blobs - (blobs / 2)));
  EXPECT_EQ(test.status().pages_repaired, 0U);
}

TEST(FullHost, IsRefusedAsThePlaceOfAWorkingDevicesSuccessor) {
  TestVolume test;
  fill(test.store(), 0, 16);
  const auto successor = std::make_shared<MemoryDevice>("successor", test.data->size());
  successor->set_host_bytes(2 * kMiB);
  EXPECT_EQ(error_of([&] { test.volume().replace_data(successor); }).code(), ENOSPC);
  EXPECT_TRUE(successor->written_pages().empty());
}

TEST(FullHost, ThatIsFarSmallerThanTheVolumeStillTakesWrites) {
  TestVolume test({.data_bytes = 4 * kGiB});
  test.data->set_host_bytes(16 * kMiB);
  test.scheduler().run("host-room");
  EXPECT_GT(fill_up(test), 48U);
}

TEST(Shortage, ThatStoppedARunOfNoRecordsIsOverWhenTheArchiveWorksAgain) {
  TestVolume test;
  put(test.store(), "key", {});
  test.volume().sync();
  for (int tick = 0; tick < 3; ++tick, test.clock().advance(1s)) {
    test.scheduler().run("log");  // which seals the log with an empty block
  }
  test.archive->set_hook([](const Io& io) {
    if (io.kind == IoKind::kCreate) fail(ENOMEM, "it is short");
  });
  error_of([&] { test.volume().replace_log(std::make_shared<MemoryDevice>("new", 8 * kMiB)); });
  ASSERT_EQ(test.status().short_member, Role::kArchive);
  test.archive->set_hook({});
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
}

TEST(FullHost, ThatAnotherProgramFilledKeepsTheDirtyPagesUntilADeleteMakesRoom) {
  TestVolume test;
  fill(test.store(), 0, 16);
  test.run_background();
  fill(test.store(), 16, 4);
  test.data->set_host_bytes(test.data->written_pages().size() * kPageSize);
  test.run_background();
  expect_all_members_current(test);
  EXPECT_EQ(error_of([&] { fill(test.store(), 20, 1); }).code(), ENOSPC);
  for (uint64_t i = 0; i < 16; ++i) erase_blob(test.store(), i);
  test.run_background();
  EXPECT_EQ(test.status().cache.dirty_bytes, 0U);
  test.reopen();
  test.archive->die();
  EXPECT_TRUE(is_filled(test.store(), 16, 4));
}

TEST(FullHost, GetsBackNoPageThatACrashCouldBringBack) {
  TestVolume test;
  fill(test.store(), 0, 16);
  test.reopen();
  erase_blob(test.store(), 0);
  test.data->set_host_bytes(test.data->written_pages().size() * kPageSize);
  test.data->set_hook([](const Io& io) {
    if (io.kind == IoKind::kWrite) fail(ENOSPC, "data: no space");
  });
  test.scheduler().run("host-room");
  test.data->set_hook({});
  ASSERT_GT(test.data->room(), 0U);
  test.crash();
  EXPECT_FALSE(test.store().get(blob_key(0)));
}

TEST(FullArchive, ThatAnotherProgramFilledLeavesPartOfTheRingToDeletes) {
  TestVolume test;
  for (uint64_t i = 0; i < 300; ++i) put(test.store(), numbered(i), pattern(i, 100));
  test.volume().sync();
  test.archive->set_hook([](const Io& io) {
    if (io.kind == IoKind::kWrite) fail(ENOSPC, "archive: no space");
  });
  const uint64_t blobs = fill_up(test);
  const auto add_small = [&] {
    for (uint64_t i = 0; i < 100'000; ++i) put(test.store(), "small", pattern(i, 100));
  };
  EXPECT_EQ(error_of(add_small).code(), ENOSPC);
  for (uint64_t i = 0; i < blobs; ++i) erase_blob(test.store(), i);
  for (uint64_t i = 0; i < 300; ++i) {
    Batch batch(Urgency::kFreesSpace);
    batch.erase(numbered(i));
    test.store().commit(std::move(batch));
  }
  test.store().make_durable();
  expect_all_members_current(test);
  test.archive->set_hook({});
  fill(test.store(), 0, 40);
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
}

TEST(FullArchive, OfMarksOverOneHotPlaceIsLeftByDeletingAnyOfThem) {
  TestVolume test;
  test.archive->set_capacity(24 * kMiB);
  test.run_background();
  int marks = 0;
  const auto churn = [&] {
    for (;; ++marks) {
      write_blob(test.store(), 0, 0, pattern(marks, kBlobPages * kPageSize));
      test.volume().history().add_mark(std::to_string(marks));
      test.scheduler().run_for(1s);
    }
  };
  EXPECT_EQ(error_of(churn).code(), ENOSPC);
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kDegraded);
  EXPECT_EQ(test.status().short_member, Role::kArchive);
  for (int mark = 0; mark < marks; mark += 2) {
    test.volume().history().remove_mark(std::to_string(mark));
  }
  fill(test.store(), 1, 8);
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
}

TEST(FullArchive, ThatIsDamagedKeepsRoomForItsMend) {
  TestVolume test;
  fill(test.store(), 0, 16);
  test.run_background();
  const std::string oldest = archive::Archive(*test.archive, archive::Access::kReadOnly).files()[0];
  test.archive->flip_bit(oldest, test.archive->peek(oldest).size() / 2);
  test.archive->set_capacity(24 * kMiB);
  test.run_background();
  // No job gets a turn, so nothing mends it meanwhile.
  const auto churn = [&] {
    for (uint64_t round = 0; round < 1000; ++round) {
      write_blob(test.store(), round % 16, 0, pattern(round, kBlobPages * kPageSize));
    }
  };
  EXPECT_EQ(error_of(churn).code(), ENOSPC);
  EXPECT_GT(test.archive->available(), 2 * kMiB);
}

TEST(FullArchive, DoesNotMakeARunOfEachOfTheLastSmallWrites) {
  TestVolume test;
  test.archive->set_capacity(48 * kMiB);
  test.run_background();
  fill(test.store(), 0, 160);
  int in_a_row = 0;
  int most_in_a_row = 0;
  uint64_t blob = 160;
  const auto grow = [&] {
    for (;; ++blob) {
      const uint64_t archived = test.status().archive.end_lsn;
      write_blob(test.store(), blob, 0, pattern(blob, kPageSize));
      in_a_row = test.status().archive.end_lsn == archived ? 0 : in_a_row + 1;
      most_in_a_row = std::max(most_in_a_row, in_a_row);
    }
  };
  EXPECT_EQ(error_of(grow).code(), ENOSPC);
  EXPECT_LT(most_in_a_row, 10);
  for (uint64_t i = 0; i < 20; ++i) erase_blob(test.store(), i);
  fill(test.store(), 0, 10);
}

TEST(FullArchive, IsDegradedFromTheMountOn) {
  TestVolume test;
  test.volume().history().set_limit(8 * kMiB);
  fill_up(test);
  test.reopen();
  EXPECT_EQ(test.status().state, VolumeState::kDegraded);
}

TEST(ReservedSpace, IsKeptFreeInTheArchiveAndOnTheHostAcrossACrash) {
  for (const std::string what : {"limit", "disk", "host"}) {
    SCOPED_TRACE(what);
    TestVolume test;
    if (what == "limit") test.volume().history().set_limit(20 * kMiB);
    if (what == "disk") test.archive->set_capacity(20 * kMiB);
    if (what == "host") test.data->set_host_bytes(32 * kMiB);
    test.run_background();
    const uint64_t reservable = test.store().usage().reservable_pages;
    EXPECT_LT(reservable, test.store().usage().available_pages);
    for (uint64_t i = 0; i < 40; ++i) reserve_blob(test.store(), i);
    EXPECT_LT(test.store().usage().reservable_pages, reservable - (39 * kBlobPages));
    test.store().make_durable();
    test.crash();
    const uint64_t blobs = fill_up(test, 40);
    EXPECT_EQ(error_of([&] { reserve_blob(test.store(), 1000); }).code(), ENOSPC);
    fill(test.store(), 0, 40);
    test.volume().sync();
    test.reopen();
    EXPECT_TRUE(is_filled(test.store(), 0, blobs));
    EXPECT_LE(test.archive->used(), 20 * kMiB);
  }
}

TEST(ReservedSpace, ThatIsFreedUnwrittenIsPromisedNoLonger) {
  TestVolume test;
  test.volume().history().set_limit(12 * kMiB);
  for (uint64_t i = 0; i < 40; ++i) reserve_blob(test.store(), i);
  for (uint64_t i = 0; i < 40; ++i) erase_blob(test.store(), i);
  EXPECT_GT(fill_up(test), 40U);
}

class ShortHistory : public ::testing::Test {
 protected:
  ShortHistory() {
    test.archive->set_capacity(60 * kMiB);
    test.run_background();
  }

  // Of 5 MiB.
  void overwrite(int times) {
    for (int round = 0; round < times; ++round) {
      for (uint64_t blob = 0; blob < 20; ++blob) {
        write_blob(test.store(), blob, 0, pattern(++writes, kBlobPages * kPageSize));
        if (blob % 4 == 3) test.scheduler().run_for(2s);
      }
    }
    test.run_background();
  }

  bool reaches(WallTime time) const {
    return archive::Archive(*test.archive, archive::Access::kReadOnly).point_at(time).has_value();
  }

  uint64_t writes = 0;
  TestVolume test{{.volume = {.cache_bytes = kMinCacheBytes, .archive = {.sort_bytes = 3 * kMiB}}}};
};

TEST_F(ShortHistory, NothingGivesWayWhileItFits) {
  const WallTime start = test.clock().now();
  overwrite(9);
  EXPECT_TRUE(reaches(start));
  EXPECT_EQ(test.status().archive.history_cuts + test.status().archive.history_short, 0U);
}

TEST_F(ShortHistory, TheOldestGivesWayAndThatIsReportedWhileItLasts) {
  const WallTime start = test.clock().now();
  overwrite(8);
  const WallTime later = test.clock().now();
  overwrite(6);
  EXPECT_FALSE(reaches(start));
  EXPECT_TRUE(reaches(later));
  EXPECT_GT(test.archive->used(), 45 * kMiB);
  EXPECT_TRUE(test.events().contains("history is cut"));
  EXPECT_GT(test.status().archive.history_cuts, 0U);

  test.reopen();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  EXPECT_EQ(test.status().archive.history_short, 1U);
  EXPECT_GT(test.status().archive.history_seconds, 60U);
  test.archive->set_capacity(100 * kMiB);
  test.run_background();
  EXPECT_EQ(test.status().archive.history_short, 0U);
}

}  // namespace
}  // namespace fosterfs::testing
