#include <gtest/gtest.h>

#include "src/base/sync.h"

namespace fosterfs::testing {
namespace {

void lock_both(LockRank first, LockRank second) {
  Mutex outer(first);
  Mutex inner(second);
  const MutexLock outer_lock(outer);
  const MutexLock inner_lock(inner);
}

TEST(LockOrder, ALaterRankMayFollowAnEarlierOneAgainAndAgain) {
  lock_both(LockRank::kLog, LockRank::kPageTable);
  lock_both(LockRank::kCheckpoint, LockRank::kLog);
  EXPECT_TRUE(lock_order::held.ranks.none());
}

TEST(LockOrder, AnEarlierOrEqualRankStopsTheProcess) {
  EXPECT_DEATH(lock_both(LockRank::kPageTable, LockRank::kLog), "holds a lock of rank");
  EXPECT_DEATH(lock_both(LockRank::kLog, LockRank::kLog), "holds a lock of rank");
}

}  // namespace
}  // namespace fosterfs::testing
