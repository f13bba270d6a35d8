// A log is replaced by a smaller one, or gets a smaller mirror.
#include <thread>

#include "tests/fs/engine/fixture.h"
#include "wal/layout.h"
#include "wal/membership.h"

namespace fosterfs::testing {
namespace {

// Their checkpoint slots differ in size too, and neither ring is a multiple of the other.
constexpr uint64_t kLarge = 40 * kMiB;
constexpr uint64_t kSmall = (8 * kMiB) + kPageSize;

enum class Case : uint8_t { kWorking, kDead, kAdded, kHalf, kFailedHalf };

class Replacement : public TestVolume {
 public:
  explicit Replacement(Case chosen) : TestVolume({.log_bytes = kLarge}), case_(chosen) {
    if (chosen == Case::kHalf || chosen == Case::kFailedHalf) {
      volume().replace_log(half, {.add = true});
    }
    fill(store(), 0, 2);
    put(store(), "last", pattern(1, 10));
    store().make_durable();
    if (chosen == Case::kDead) log->die();
    if (chosen == Case::kFailedHalf) half->die();
    scheduler().run("probe-log");
  }

  void run() {
    volume().replace_log(
        small, {.add = case_ == Case::kAdded, .old_path = case_ == Case::kHalf ? "half" : ""});
  }

  std::vector<MemoryMember*> all() const {
    return {data.get(), log.get(), archive.get(), half.get(), small.get()};
  }
  // With every log that was ever used at hand.
  Members members() const {
    log->revive();
    half->revive();
    return {.data = data, .log = log, .archive = archive, .mirrors = {half, small}};
  }

  const std::shared_ptr<MemoryDevice> half = std::make_shared<MemoryDevice>("half", kLarge);
  const std::shared_ptr<MemoryDevice> small = std::make_shared<MemoryDevice>("small", kSmall + 9);

 private:
  const Case case_;
};

uint64_t size_in(Device& log) { return read_superblock(log).newest.log_bytes; }

// Also that no LSN below `issued` is used again.
void expect_whole(Replacement& test, Lsn issued) {
  Volume volume(test.members(), test.options.volume, test.runtime());
  EXPECT_TRUE(is_filled(volume.store(), 0, 2));
  EXPECT_TRUE(contents(volume.store()).contains("last"));
  put(volume.store(), "next", pattern(2, 10));
  volume.store().make_durable();
  EXPECT_GT(volume.store().end_lsn(), issued);
  EXPECT_EQ(volume.status().pages_lost, 0U);
}

class SmallerLog : public ::testing::TestWithParam<Case> {};

INSTANTIATE_TEST_SUITE_P(EachWay, SmallerLog,
                         ::testing::Values(Case::kWorking, Case::kDead, Case::kAdded, Case::kHalf,
                                           Case::kFailedHalf));

TEST_P(SmallerLog, TakesOverAndIsLapped) {
  Replacement test(GetParam());
  EXPECT_EQ(test.volume().prepare_log_replace({.old_path = "log"}), wal::Layout::kMinLogBytes);
  test.run();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  EXPECT_EQ(size_in(*test.small), kSmall);
  if (GetParam() != Case::kDead) {
    EXPECT_EQ(size_in(*test.log), kSmall);
  }
  fill(test.store(), 2, 40);
  test.store().make_durable();
  test.kill();

  const Members small_alone{.data = test.data, .log = test.small, .archive = test.archive};
  Volume volume(small_alone, test.options.volume, test.runtime());
  EXPECT_TRUE(is_filled(volume.store(), 0, 42));
}

TEST_P(SmallerLog, OutlastsAPowerCutAtAnyWrite) {
  for (uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    Replacement test(GetParam());
    const Lsn issued = test.store().end_lsn();
    bool was_cut = false;
    {
      PowerSupply power(test.all());
      power.cut_after(step);
      error_of([&] { test.run(); });
      was_cut = power.is_cut();
      power.cut();
      test.kill();
      power.restore(step);
    }
    expect_whole(test, issued);
    if (!was_cut) return;
  }
}

TEST_P(SmallerLog, OutlastsAShortageAtAnyWriteToALog) {
  for (uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    Replacement test(GetParam());
    uint64_t count = 0;
    for (const auto& device : {test.log, test.half, test.small}) {
      device->set_hook([&](const Io& io) {
        if (io.mutates() && count++ == step) fail(ENOSPC, "the host is full");
      });
    }
    error_of([&] { test.run(); });
    for (MemoryMember* member : test.all()) member->set_hook({});
    if (GetParam() != Case::kDead || !test.store().read_only()) {
      put(test.store(), "later", pattern(3, 10));
      test.store().make_durable();
    }
    const Lsn issued = test.store().end_lsn();
    test.kill();
    expect_whole(test, issued);
    if (count <= step) return;
  }
}

TEST(LogSize, StaysOnALargerDeviceAndIsNeverBelowTheMinimum) {
  TestVolume test({.log_bytes = 12 * kMiB});
  const auto tiny = std::make_shared<MemoryDevice>("tiny", (8 * kMiB) - kPageSize);
  EXPECT_EQ(error_of([&] { test.volume().replace_log(tiny); }).code(), EINVAL);
  EXPECT_TRUE(tiny->written_pages().empty());
  const auto larger = std::make_shared<MemoryDevice>("larger", kLarge);
  test.volume().replace_log(larger);
  EXPECT_EQ(size_in(*larger), 12 * kMiB);
}

// A mount that has written nothing yet owes a skip to the crashes before it.
TEST(LogSize, TheLapsThatEarlierMountsSkippedKeepTheirLength) {
  for (const bool dead : {false, true}) {
    TestVolume test({.log_bytes = kLarge});
    test.reopen();
    const Lsn end = test.store().end_lsn();
    test.crash();
    test.crash();
    const uint64_t ring = test.status().log.size_bytes;
    if (dead) test.log->die();
    test.scheduler().run("probe-log");
    test.volume().replace_log(std::make_shared<MemoryDevice>("small", kSmall));
    put(test.store(), "next", pattern(2, 10));
    EXPECT_GT(test.store().end_lsn(), end + (2 * ring));
  }
}

TEST(LogSize, ShrinksWhileOthersWrite) {
  TestVolume test({.log_bytes = kLarge});
  const auto small = std::make_shared<MemoryDevice>("small", kSmall);
  std::atomic<uint64_t> written = 0;
  {
    const std::jthread writer([&](const std::stop_token& stop) {
      for (; !stop.stop_requested(); ++written) {
        put(test.store(), numbered(written), pattern(written, 100));
        test.store().make_durable();
      }
    });
    while (written < 10) std::this_thread::yield();
    test.volume().replace_log(small);
  }
  test.log = small;
  test.crash();
  EXPECT_EQ(contents(test.store()).size(), written);
  EXPECT_EQ(size_in(*small), kSmall);
}

}  // namespace
}  // namespace fosterfs::testing
