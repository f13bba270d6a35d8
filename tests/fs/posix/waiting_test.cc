// Admission, and requests that are postponed or interrupted.
#include "fs/posix/acl.h"
#include "tests/fs/posix/fixture.h"
#include "tests/support/parking_context.h"

namespace fosterfs::testing {
namespace {

using posix::SlowWork;

constexpr uint64_t kLongRange = 200 * kMiB;

class Waiting : public PosixTest {
 protected:
  Waiting() : PosixTest(kGiB) {}

  void hold_back(Urgency held) {
    hooks().waits = [held](Urgency urgency) { return urgency == held; };
  }
  uint64_t blocks() { return fs().getattr(id).blocks; }
  bool attempt_long_fallocate() {
    return context.attempt([&] { fs().fallocate(id, 0, kLongRange, {}); });
  }

  const InodeId id = file("file", pattern(3 * kPageSize));
  ParkingContext context;
};

TEST_F(Waiting, OnlyRequestsThatFreeSpacePassWhileOthersAwaitAdmission) {
  file("other");
  file("third");
  directory("d");
  fs().setxattr(id, "user.a", as_bytes("b"));
  hold_back(Urgency::kOrdinary);
  context.full = {SlowWork::kAdmission};

  EXPECT_FALSE(context.attempt([&] { write(id, 0, "x"); }));
  EXPECT_FALSE(context.attempt([&] { file("new"); }));
  EXPECT_FALSE(context.attempt([&] { truncate(id, kMiB); }));
  EXPECT_FALSE(context.attempt([&] { fs().rename(kRootInode, "other", kRootInode, "new"); }));
  EXPECT_EQ(read(id), pattern(3 * kPageSize));
  EXPECT_FALSE(find("new"));

  EXPECT_TRUE(context.attempt([&] {
    fs().fallocate(id, 0, kPageSize, {FallocateMode::kPunch, true});
    truncate(id, 0);
    fs().removexattr(id, "user.a");
    fs().rename(kRootInode, "other", kRootInode, "third");
    fs().unlink(kRootInode, "third");
    fs().rmdir(kRootInode, "d");
  }));
}

TEST_F(Waiting, AReadGoesWithoutItsAtimeRatherThanWait) {
  const Timestamp before = fs().getattr(id).atime;
  const Timestamp now = tick();
  hold_back(Urgency::kOrdinary);
  read(id);
  hooks().waits = nullptr;
  {
    const posix::InodeLock commit(fs().table().locks(), id, posix::Access::kRead);
    read(id);
  }
  EXPECT_EQ(fs().getattr(id).atime, before);
  read(id);
  EXPECT_EQ(fs().getattr(id).atime, now);
}

TEST_F(Waiting, APostponedRequestKeepsNoLockAndGoesBeforeLaterReaders) {
  std::optional<posix::InodeLock> held(std::in_place, fs().table().locks(), id,
                                       posix::Access::kRead);
  const auto link = [&] { fs().link(id, kRootInode, "again"); };
  EXPECT_FALSE(context.attempt(link));
  EXPECT_TRUE(context.attempt([&] { file("beside"); }));
  EXPECT_FALSE(context.attempt([&] { read(id); }));
  EXPECT_FALSE(context.until->fired());
  held.reset();
  EXPECT_TRUE(context.until->fired());
  EXPECT_TRUE(context.attempt(link));
  EXPECT_EQ(fs().getattr(id).links, 2);
}

TEST_F(Waiting, ALongFallocateTakesTurnsAndGoesOnWhereItWas) {
  int turns = 1;
  for (; !attempt_long_fallocate(); ++turns) {
    ASSERT_LT(turns, 10);
    EXPECT_EQ(read(id), pattern(3 * kPageSize));
  }
  EXPECT_GT(turns, 2);
  EXPECT_EQ(fs().getattr(id).size, kLongRange);
  EXPECT_EQ(blocks(), kLongRange / 512);
}

TEST_F(Waiting, AFallocateReservesAgainWhatWasTakenBetweenItsTurns) {
  ASSERT_FALSE(attempt_long_fallocate());
  truncate(id, 0);
  while (!attempt_long_fallocate()) {
  }
  EXPECT_EQ(blocks(), kLongRange / 512);
}

TEST_F(Waiting, AnInterruptedFallocateGivesBackWhatItReservedAndNoMore) {
  fs().fallocate(id, 0, 2 * kMiB, {FallocateMode::kReserve, true});
  const Attributes before = fs().getattr(id);
  ASSERT_FALSE(attempt_long_fallocate());
  ASSERT_GT(blocks(), before.blocks);
  context.killed = true;
  EXPECT_THROW(attempt_long_fallocate(), posix::Interrupted);
  reclaim();
  EXPECT_EQ(blocks(), before.blocks);
  EXPECT_EQ(read(id), pattern(before.size));
}

TEST_F(Waiting, ALongWalkOfExtentsWaitsForItsTurnAndHeedsAnInterrupt) {
  fs().fallocate(id, 0, kLongRange, {});
  const auto seek = [&] { fs().seek(id, kMiB, SeekTarget::kData); };
  const auto punch = [&] { fs().fallocate(id, 0, kLongRange, {FallocateMode::kPunch, true}); };
  context.full = {SlowWork::kLong};
  EXPECT_FALSE(context.attempt(seek));
  EXPECT_FALSE(context.attempt(punch));
  context.killed = true;
  EXPECT_THROW(context.attempt(seek), posix::Interrupted);
  context.progress = {};
  EXPECT_THROW(context.attempt(punch), posix::Interrupted);
  EXPECT_EQ(blocks(), kLongRange / 512);
}

TEST_F(Waiting, TheCopyOfTheRootFollowsEveryChange) {
  fs().load_root();
  const auto expect_same = [&] {
    EXPECT_EQ(fs().root().attributes, fs().getattr(kRootInode));
    EXPECT_EQ(fs().root().access_acl, fs().getxattr(kRootInode, posix::kAccessAcl));
  };
  directory("d");
  expect_same();
  tick();
  names();
  expect_same();
  // The version, then the owner, user 5, the group, the mask and others.
  const Bytes acl{2, 0, 0,   0,   1,   0,   7,  0, 255, 255, 255, 255, 2,   0,  7,
                  0, 5, 0,   0,   0,   4,   0,  5, 0,   255, 255, 255, 255, 16, 0,
                  7, 0, 255, 255, 255, 255, 32, 0, 5,   0,   255, 255, 255, 255};
  fs().setxattr(kRootInode, posix::kAccessAcl, acl);
  fs().setattr(kRootInode, {.mode = 0750});
  EXPECT_TRUE(fs().root().access_acl);
  expect_same();
}

}  // namespace
}  // namespace fosterfs::testing
