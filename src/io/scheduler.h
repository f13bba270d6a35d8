#pragma once

#include <functional>
#include <memory>
#include <string>

#include "src/io/clock.h"

namespace fosterfs {

// Recurring background work. Destroying it waits for a running step, and no step follows.
class Job {
 public:
  virtual ~Job() = default;
  // Asks for a step soon, or for one more if a step is running. Thread-safe, cheap, and never runs
  // the step itself.
  virtual void wake() = 0;
};

// No request ever waits for a job: it does the work that it needs itself. So the engine makes
// progress under any scheduler, including one that runs steps on a single thread, or never.
class Scheduler {
 public:
  // Does a bounded piece of work and returns how long to sleep before the next. Must not throw.
  using Step = std::function<Duration()>;
  static constexpr Duration kAtOnce = Duration::zero();
  static constexpr Duration kWhenWoken = Duration::max();

  virtual ~Scheduler() = default;
  // The first step is due at once. Steps of one job never overlap.
  virtual std::unique_ptr<Job> start(std::string name, Step step) = 0;
};

}  // namespace fosterfs
