#include "fs/engine/pacing.h"

#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

TEST(WriterPause, GrowsOverTheLastQuarterOfARingOfAnySize) {
  for (const uint64_t ring : {8 * kMiB, kGiB, 1024 * kGiB}) {
    EXPECT_EQ(writer_pause(0, ring), 0ms);
    EXPECT_EQ(writer_pause(ring / 4 * 3, ring), 0ms);
    EXPECT_EQ(writer_pause(ring / 8 * 7, ring), kSlowestPace / 2);
    EXPECT_EQ(writer_pause(ring, ring), kSlowestPace);
    EXPECT_EQ(writer_pause(2 * ring, ring), kSlowestPace);
  }
}

TEST(MergeRest, ShrinksToNothingAsRunsPileUp) {
  EXPECT_GT(merge_rest(kRunsThatCanWait + 1, 10ms), 200ms);
  EXPECT_EQ(merge_rest((kRunsThatCanWait + kRunsThatCannotWait) / 2, 10ms), 10ms);
  EXPECT_EQ(merge_rest(kRunsThatCannotWait, 10ms), 0ms);
  EXPECT_EQ(merge_rest(2 * kRunsThatCannotWait, 10ms), 0ms);
}

class Merging : public ::testing::Test {
 protected:
  void add_runs(uint64_t count) {
    for (uint64_t i = 0; i < count; ++i) {
      put(test_.store(), numbered(keys_++), {});
      test_.volume().sync();
    }
  }

  // Returns how many runs there are once the first merge is done, or `most` were made.
  uint64_t runs_until_a_merge(uint64_t most) {
    for (uint64_t run = 0; run < most; ++run) {
      add_runs(1);
      test_.scheduler().run("merge");
      if (test_.status().archive.merges > 0) return run;
    }
    return most;
  }

  bool rests_after_a_slow_step() {
    test_.archive->set_hook([this](const Io& /*io*/) { test_.clock().advance(1ms); });
    test_.scheduler().run("merge");
    test_.archive->set_hook({});
    return std::ranges::count(test_.scheduler().due(), "merge") == 0;
  }

  TestVolume test_;
  uint64_t keys_ = 0;
};

TEST_F(Merging, WaitsForALull) {
  EXPECT_EQ(runs_until_a_merge(40), 40U);
  test_.run_background();
  EXPECT_LT(test_.status().archive.runs, 10U);
}

TEST_F(Merging, DoesNotWaitForEver) { EXPECT_LT(runs_until_a_merge(200), kRunsThatCanWait + 14); }

TEST_F(Merging, RestsBetweenStepsOnlyWhileThereAreRequests) {
  add_runs(kRunsThatCanWait + 10);
  EXPECT_TRUE(rests_after_a_slow_step());
  EXPECT_FALSE(rests_after_a_slow_step());
}

TEST_F(Merging, DoesNotRestWithTooManyRuns) {
  add_runs(kRunsThatCannotWait + 20);
  EXPECT_FALSE(rests_after_a_slow_step());
}

}  // namespace
}  // namespace fosterfs::testing
