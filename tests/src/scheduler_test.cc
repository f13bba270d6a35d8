#include <gtest/gtest.h>

#include <csignal>
#include <thread>

#include "src/io/thread_scheduler.h"
#include "tests/support/errors.h"
#include "tests/support/manual_runtime.h"

namespace fosterfs::testing {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

void await(const std::atomic<int>& counter, int value) {
  while (counter < value) std::this_thread::sleep_for(milliseconds(1));
}

TEST(SchedulerThreads, AJobStepsAtOnceThenAfterItsPauseThenOnlyWhenWoken) {
  std::atomic<int> steps{0};
  auto job = ThreadScheduler().start(
      "job", [&]() -> Duration { return ++steps == 1 ? milliseconds(1) : Scheduler::kWhenWoken; });
  await(steps, 2);
  job->wake();
  await(steps, 3);
  std::this_thread::sleep_for(milliseconds(20));
  job = nullptr;
  EXPECT_EQ(steps, 3);
}

TEST(SchedulerThreads, WakesDuringAStepBringOneMore) {
  std::atomic<int> steps{0};
  std::atomic<int> released{0};
  auto job = ThreadScheduler().start("job", [&] {
    ++steps;
    await(released, 1);
    return Scheduler::kWhenWoken;
  });
  await(steps, 1);
  job->wake();
  job->wake();
  ++released;
  await(steps, 2);
  job = nullptr;
  EXPECT_EQ(steps, 2);
}

TEST(SchedulerThreads, DestructionWaitsForTheRunningStep) {
  std::atomic<int> begun{0};
  int ended = 0;
  auto job = ThreadScheduler().start("job", [&] {
    ++begun;
    std::this_thread::sleep_for(milliseconds(20));
    ++ended;
    return Scheduler::kAtOnce;
  });
  await(begun, 1);
  job = nullptr;
  EXPECT_EQ(ended, begun);
}

TEST(SchedulerThreads, AJobsThreadBearsItsNameAndTakesNoSignals) {
  std::array<char, 16> name{};
  sigset_t blocked{};
  std::atomic<int> steps{0};
  const auto job = ThreadScheduler().start("a-name-that-is-too-long", [&] {
    pthread_getname_np(pthread_self(), name.data(), name.size());
    pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
    ++steps;
    return Scheduler::kWhenWoken;
  });
  await(steps, 1);
  EXPECT_STREQ(name.data(), "a-name-that-is-");
  EXPECT_EQ(sigismember(&blocked, SIGTERM), 1);
  pthread_sigmask(SIG_BLOCK, nullptr, &blocked);
  EXPECT_EQ(sigismember(&blocked, SIGTERM), 0);
}

class Manual : public ::testing::Test, protected ManualRuntime {
 protected:
  std::unique_ptr<Job> start(const std::string& name, Duration pause) {
    return scheduler.start(name, [this, name, pause] {
      trace += name;
      return pause;
    });
  }

  std::string trace;
};

TEST_F(Manual, JobsRunOnlyWhenAskedAndDue) {
  const auto a = start("a", Scheduler::kWhenWoken);
  const auto b = start("b", seconds(2));
  EXPECT_TRUE(scheduler.run_one(1));
  EXPECT_EQ(scheduler.run_until_idle(), 1U);
  EXPECT_FALSE(scheduler.run_one(0));
  a->wake();
  EXPECT_EQ(scheduler.due(), std::vector<std::string>{"a"});
  scheduler.run("b");
  EXPECT_EQ(trace, "bab");
  EXPECT_EQ(error_of([&] { scheduler.run("c"); }).code(), ESRCH);
}

TEST_F(Manual, PassingTimeRunsEachJobAsItFallsDue) {
  const auto a = start("a", seconds(3));
  const auto b = start("b", seconds(2));
  const WallTime before = clock.now();
  scheduler.run_for(seconds(5));
  EXPECT_EQ(trace, "abbab");
  EXPECT_EQ(clock.now() - before, seconds(5));
}

TEST_F(Manual, BusyJobsTakeTurnsAndAreReportedIfTheyNeverRest) {
  const auto a = start("a", Scheduler::kAtOnce);
  const auto b = start("b", Scheduler::kAtOnce);
  EXPECT_EQ(error_of([&] { scheduler.run_until_idle(4); }).code(), ELOOP);
  EXPECT_EQ(trace, "abab");
}

TEST_F(Manual, AWakeDuringAStepIsNotLost) {
  int steps = 0;
  std::unique_ptr<Job> job;
  job = scheduler.start("job", [&] {
    if (++steps == 1) job->wake();
    return seconds(1);
  });
  EXPECT_EQ(scheduler.run_until_idle(), 2U);
}

}  // namespace
}  // namespace fosterfs::testing
