#include <gtest/gtest.h>
#include <rapidcheck.h>

#include "tests/fs/posix/driver.h"
#include "tests/fs/posix/mounted.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kVolumeBytes = 256 * kMiB;
constexpr int kRequestsPerBurst = 25;

// What follows a burst of requests.
enum class Event : uint8_t { kNothing, kReclaimStep, kBackground, kRemount, kCrash, kCount };

void run_history(uint64_t seed, const std::vector<int>& events) {
  Mounted mounted(kVolumeBytes);
  Driver driver(seed, mounted.fs(), mounted.clock());
  for (const int event : events) {
    for (int i = 0; i < kRequestsPerBurst; ++i) driver.step();
    switch (static_cast<Event>(event)) {
      case Event::kReclaimStep:
        mounted.scheduler().run_one(0);
        break;
      case Event::kBackground:
        mounted.test_volume().run_background();
        break;
      case Event::kRemount:
        mounted.remount();
        driver.remounted(mounted.fs());
        break;
      case Event::kCrash:
        mounted.crash(++seed);
        driver.recovered(mounted.fs());
        break;
      default:
        break;
    }
    driver.compare_all();
    RC_ASSERT(mounted.problems() == "");
  }
  mounted.reclaim();
  driver.compare_all();
  RC_ASSERT(mounted.problems() == "");
  RC_ASSERT(mounted.fs().statfs().used_inodes == driver.model().nodes().size());
}

// RC_PARAMS overrides the seed and the number of histories.
TEST(PosixModel, AgreesThroughRemountsAndCrashes) {
  setenv("RC_PARAMS", "seed=1 max_success=100 max_size=30", /*overwrite=*/0);
  EXPECT_TRUE(rc::check([] {
    const auto seed = *rc::gen::noShrink(rc::gen::resize(100, rc::gen::arbitrary<uint64_t>()));
    const auto event = rc::gen::resize(100, rc::gen::inRange(0, static_cast<int>(Event::kCount)));
    run_history(seed, *rc::gen::container<std::vector<int>>(event));
  }));
}

}  // namespace
}  // namespace fosterfs::testing
