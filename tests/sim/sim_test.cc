// The simulator's quick share. The program `simulate` does long runs and replays.
#include <gtest/gtest.h>

#include "tests/sim/episode.h"
#include "tests/sim/sequences.h"
#include "tests/sim/transactions.h"

namespace fosterfs::sim {
namespace {

constexpr uint64_t kSeedsPerTest = 20;

class Simulator : public ::testing::TestWithParam<uint64_t> {};

TEST_P(Simulator, KeepsThePromisesThroughRandomFaults) {
  Tally tally;
  for (uint64_t seed = GetParam(); seed < GetParam() + kSeedsPerTest; ++seed) {
    ASSERT_NO_THROW(run_episode(seed, tally)) << "replay it with: simulate replay " << seed;
  }
  EXPECT_GE(tally.faults.size(), 15);
  for (const auto& [work, count] : tally.coverage) EXPECT_GT(count, 0) << work;
}

INSTANTIATE_TEST_SUITE_P(Seeds, Simulator, ::testing::Values(0, kSeedsPerTest));

TEST(SimulatorSeed, ReplaysTheSameIo) {
  const auto digest_of = [](uint64_t seed) {
    Tally tally;
    run_episode(seed, tally);
    return tally.digest;
  };
  const uint64_t first = digest_of(7);
  EXPECT_NE(digest_of(8), first);
  EXPECT_EQ(digest_of(7), first);
}

TEST(ConcurrentTransactions, MatchASerialModelThroughCrashes) {
  Tally tally;
  for (uint64_t seed = 0; seed < kSeedsPerTest; ++seed) {
    ASSERT_NO_THROW(run_transactions(seed, tally)) << "replay: simulate transactions 1 " << seed;
  }
  for (const char* kind : {"crash in commit", "crash in rollback", "failed install"})
    EXPECT_GT(tally.faults[kind], 0) << kind;
  for (const char* work :
       {"commits", "commits after others", "commits while degraded", "commits during a restore",
        "conflicts", "losers", "pasts inside an install"})
    EXPECT_GT(tally.coverage[work], 0) << work;
}

// All single operations, and a spread of the longer sequences.
TEST(ShortSequences, SurviveAPowerCutAtEveryIo) {
  for (uint64_t number = 0; number < sequences_up_to(kMaxSequenceLength);
       number += number < sequences_up_to(1) ? 1 : 53) {
    ASSERT_NO_THROW(EXPECT_GT(cut_everywhere(number), 0)) << describe_sequence(number);
  }
}

}  // namespace
}  // namespace fosterfs::sim
