#include "tests/fs/posix/fixture.h"

namespace fosterfs::testing {
namespace {

constexpr size_t kManyExtents = 300;  // several batches' worth
constexpr uint64_t kExtentBytes = posix::Extent::kPages * kPageSize;

class PosixReclaim : public PosixTest {};

TEST_F(PosixReclaim, AnUnlinkedFileWorksUntilItsLastLookupIsForgotten) {
  const InodeId id = file("file", pattern(5000));
  fs().lookup(kRootInode, "file");
  fs().unlink(kRootInode, "file");
  fs().forget(id, 1);
  reclaim();
  write(id, 5000, "more");
  EXPECT_EQ(fs().setattr(id, {.mode = 0600}).links, 0U);
  EXPECT_EQ(read(id), pattern(5000) + "more");
  EXPECT_EQ(check().pending_orphans, 1U);

  fs().forget(id, 1);
  EXPECT_ERRNO(ESTALE, fs().getattr(id));
  EXPECT_EQ(check().data_pages, 0U);
  EXPECT_EQ(check().pending_orphans, 0U);
}

TEST_F(PosixReclaim, ASmallFileIsFreedByTheUnlinkItself) {
  fs().forget(file("file", pattern(2 * kMiB)), 1);
  reclaim();
  fs().unlink(kRootInode, "file");
  EXPECT_EQ(check().data_pages, 0U);
  EXPECT_TRUE(scheduler().due().empty());
}

TEST_F(PosixReclaim, ATmpfileIsKeptWhileReferencedAndCanBeLinked) {
  const InodeId kept = fs().tmpfile(kRootInode, 0600, kUser).inode;
  const InodeId dropped = fs().tmpfile(kRootInode, 0600, kUser).inode;
  write(kept, 0, "kept");
  reclaim();
  EXPECT_EQ(fs().link(kept, kRootInode, "name").links, 1U);
  fs().forget(kept, 2);
  fs().forget(dropped, 1);
  EXPECT_EQ(fs().statfs().used_inodes, 2U);
  remount();
  EXPECT_EQ(read(find("name")), "kept");
}

TEST_F(PosixReclaim, ACrashWithOpenUnlinkedFilesLosesNoSpace) {
  file("file", pattern(50'000));
  fs().unlink(kRootInode, "file");
  write(fs().tmpfile(kRootInode, 0600, kUser).inode, 0, pattern(50'000));
  fs().fsync();
  crash();
  EXPECT_EQ(check().pending_orphans, 2U);
  reclaim();
  EXPECT_EQ(check().data_pages, 0U);
  EXPECT_EQ(fs().statfs().used_inodes, 1U);
}

TEST_F(PosixReclaim, CloseFreesWhatWasStillReferenced) {
  file("file", pattern(50'000));
  fs().unlink(kRootInode, "file");
  remount();
  EXPECT_EQ(check().data_pages, 0U);
}

TEST_F(PosixReclaim, ABigUnlinkIsFreedInStepsThatResumeAfterCrashes) {
  const InodeId id = scattered_file("big", kManyExtents);
  fs().forget(id, 1);
  fs().unlink(kRootInode, "big");
  EXPECT_ERRNO(ESTALE, fs().getattr(id));
  int steps = 0;
  for (; check().pending_orphans > 0 && steps < 100; ++steps) {
    EXPECT_EQ(problems(), "");
    fs().fsync();
    crash();
    scheduler().run_one(0);
  }
  EXPECT_GE(steps, 3);
  EXPECT_EQ(check().data_pages, 0U);
}

TEST_F(PosixReclaim, BigDeletesWakeTheJob) {
  const InodeId forgotten_first = scattered_file("a", kManyExtents);
  const InodeId forgotten_last = scattered_file("b", kManyExtents);
  const InodeId emptied = scattered_file("c", kManyExtents);
  reclaim();
  fs().forget(forgotten_first, 1);
  fs().unlink(kRootInode, "a");
  reclaim();
  EXPECT_EQ(check().data_pages, 2 * kManyExtents);
  fs().unlink(kRootInode, "b");
  fs().forget(forgotten_last, 1);
  reclaim();
  EXPECT_EQ(check().data_pages, kManyExtents);
  truncate(emptied, 0);
  reclaim();
  EXPECT_EQ(check().data_pages, 0U);
}

TEST_F(PosixReclaim, ABigTruncateHidesOldPagesAndSparesNewOnes) {
  const InodeId id = scattered_file("big", kManyExtents);
  truncate(id, 100);
  EXPECT_EQ(fs().getattr(id).blocks, 8U);
  EXPECT_EQ(check().data_pages, kManyExtents);

  write(id, 200 * kExtentBytes + 5, "new");
  fs().fsync();
  crash();
  for (int round = 0; round < 2; ++round) {
    EXPECT_EQ(read(id, kExtentBytes, 4), std::string(4, '\0'));
    EXPECT_EQ(read(id, 200 * kExtentBytes), std::string(5, '\0') + "new");
    EXPECT_EQ(fs().seek(id, kPageSize, SeekTarget::kData), 200 * kExtentBytes);
    EXPECT_EQ(fs().getattr(id).blocks, 16U);
    EXPECT_EQ(problems(), "");
    reclaim();
  }
  EXPECT_EQ(check().data_pages, 2U);
}

TEST_F(PosixReclaim, ABigTruncateNearTheEndCountsBlocksAtOnce) {
  const InodeId id = scattered_file("big", kManyExtents);
  truncate(id, 200 * kExtentBytes);
  EXPECT_EQ(check().pending_orphans, 1U);
  EXPECT_EQ(fs().getattr(id).blocks, 200U * 8);
}

TEST_F(PosixReclaim, ABigPunchSparesWhatLiesOutsideOrIsReservedLater) {
  const InodeId id = scattered_file("big", kManyExtents);
  fs().fallocate(id, kExtentBytes, 250 * kExtentBytes, {FallocateMode::kPunch});
  EXPECT_EQ(check().pending_orphans, 1U);
  EXPECT_EQ(fs().getattr(id).blocks, 50U * 8);
  fs().fallocate(id, 100 * kExtentBytes, 2 * kPageSize, {});
  reclaim();
  EXPECT_EQ(check().data_pages, 52U);
  EXPECT_EQ(read(id, 251 * kExtentBytes, 100), pattern(100));
}

TEST_F(PosixReclaim, RepeatedBigTruncatesKeepFewOrphanRecords) {
  const InodeId id = scattered_file("big", kManyExtents);
  for (int i = 0; i < 20; ++i) {
    truncate(id, 0);
    write(id, 0, pattern(5000, i));
    EXPECT_LE(check().pending_orphans, posix::Inode::kMaxTruncations);
  }
  EXPECT_EQ(read(id), pattern(5000, 19));
}

TEST_F(PosixReclaim, PagesInManyRunsAreFreedWithinTheLimitsOfABatch) {
  const std::array<InodeId, 2> ids{file("a"), file("b")};
  for (uint64_t page = 0; page < 200; ++page) {
    for (const InodeId id : ids) write(id, (200 - page) * kPageSize, "x");
  }
  truncate(ids[0], 0);
  fs().unlink(kRootInode, "b");
  fs().forget(ids[1], 1);
  EXPECT_EQ(check().pending_orphans, 2U);
  reclaim();
  EXPECT_EQ(check().data_pages, 0U);
}

TEST_F(PosixReclaim, AMalformedOrphanIsReportedOnceAndHoldsUpNoOther) {
  const InodeId bad = file("bad");
  file("good", pattern(5000));
  fs().unlink(kRootInode, "bad");
  fs().unlink(kRootInode, "good");
  put(posix::extent_key(bad, 0), {1});
  fs().fsync();
  crash();
  reclaim();
  EXPECT_EQ(fs().statfs().used_inodes, 2U);
  EXPECT_EQ(events().count(Severity::kWarning), 1U);

  erase(posix::extent_key(bad, 0));
  scheduler().run_for(std::chrono::minutes(1));
  EXPECT_EQ(fs().statfs().used_inodes, 1U);
}

TEST_F(PosixReclaim, AReadOnlyStoreIsReadButNeverChanged) {
  const InodeId id = file("file", pattern(5000));
  fs().tmpfile(kRootInode, 0600, kUser);
  mount_read_only();
  const Lsn end = store().end_lsn();
  tick();
  reclaim();
  EXPECT_EQ(read(id), pattern(5000));
  EXPECT_ERRNO(EROFS, write(id, 0, "x"));
  EXPECT_ERRNO(EROFS, file("other"));
  EXPECT_ERRNO(EROFS, fs().unlink(kRootInode, "file"));
  fs().close();
  EXPECT_EQ(store().end_lsn(), end);
  EXPECT_EQ(events().text(), "");
}

class PosixFull : public PosixTest {
 protected:
  PosixFull() : PosixTest(24 * kMiB) {}

  // Appends until not even a page fits, and returns the size.
  uint64_t fill(InodeId id) {
    uint64_t size = fs().getattr(id).size;
    for (const size_t piece : {kMaxWriteSize, kPageSize}) {
      const std::string bytes = pattern(piece);
      int code = 0;
      while ((code = error_of([&] { write(id, size, bytes); }).code()) == 0) size += piece;
      EXPECT_EQ(code, ENOSPC);
    }
    EXPECT_EQ(fs().getattr(id).size, size);
    return size;
  }

  int fill_with_names() {
    int count = 0;
    const auto make = [&] { fs().symlink(kRootInode, std::to_string(count), pattern(500), kUser); };
    int code = 0;
    while ((code = error_of(make).code()) == 0) ++count;
    EXPECT_EQ(code, ENOSPC);
    return count;
  }
};

TEST_F(PosixFull, StillOverwritesTruncatesAndDeletes) {
  const uint64_t available = fs().statfs().available_pages;
  const InodeId id = file("file");
  const uint64_t size = fill(id);
  const int count = fill_with_names();
  EXPECT_GT(size, available * kPageSize * 9 / 10);
  EXPECT_EQ(problems(), "");

  write(id, 5, pattern(100'000));
  for (int i = 0; i < count; ++i) fs().unlink(kRootInode, std::to_string(i));
  truncate(id, 12'345);
  fs().unlink(kRootInode, "file");
  remount();
  EXPECT_GT(fs().statfs().available_pages, available * 9 / 10);
  EXPECT_EQ(check().data_pages, 0U);
}

TEST_F(PosixFull, OneFileCanHaveAllThatIsSaidToBeAvailable) {
  const InodeId id = file("file");
  file("later");
  const uint64_t available = fs().statfs().available_pages;
  fs().fallocate(id, 0, available * kPageSize, {});
  EXPECT_EQ(fs().getattr(id).size, available * kPageSize);
  EXPECT_LT(fs().statfs().available_pages, available / 50);
}

TEST_F(PosixFull, StillHasWhatWasReserved) {
  const InodeId id = file("reserved");
  EXPECT_ERRNO(ENOSPC, fs().fallocate(id, 0, kGiB, {}));
  EXPECT_EQ(fs().getattr(id).blocks, 0U);
  fs().fallocate(id, 0, 3 * kMiB, {});
  fill(file("ballast"));
  fill_with_names();
  write(id, 0, pattern(3 * kMiB));
  fs().fallocate(id, 0, 3 * kMiB, {});
  EXPECT_TRUE(read(id) == pattern(3 * kMiB));
}

TEST_F(PosixFull, AWriteFinishesPendingFreesItself) {
  const InodeId first = file("first");
  const uint64_t size = fill(first);
  truncate(first, 0);
  const InodeId second = file("second");
  EXPECT_GT(fill(second), size * 9 / 10);

  fs().unlink(kRootInode, "second");
  fs().forget(second, 1);
  EXPECT_GT(fill(first), size * 9 / 10);
}

TEST_F(PosixFull, OfNamesAloneStillDeletesThemAll) {
  const InodeId ballast = file("ballast");
  truncate(ballast, fill(ballast) - kMiB);
  const int count = fill_with_names();
  EXPECT_GT(count, 300);
  // Each is still referenced, so each unlink adds an orphan record.
  for (int i = 0; i < count; ++i) fs().unlink(kRootInode, std::to_string(i));
  remount();
  reclaim();
  EXPECT_EQ(fs().statfs().used_inodes, 2U);
  EXPECT_GT(fill_with_names(), count * 3 / 4);
}

}  // namespace
}  // namespace fosterfs::testing
