#pragma once

#include "src/io/runtime.h"
#include "src/io/system_clock.h"

namespace fosterfs {

// For a program that opens a volume without mounting it. No background work runs, so the volume
// changes only when the program asks.
class OfflineRuntime {
 public:
  explicit OfflineRuntime(EventSink& events) : runtime_{clock_, scheduler_, events} {}

  const Runtime& get() const { return runtime_; }

 private:
  struct IdleJob final : Job {
    void wake() override {}
  };
  struct IdleScheduler final : Scheduler {
    std::unique_ptr<Job> start(std::string /*name*/, Step /*step*/) override {
      return std::make_unique<IdleJob>();
    }
  };

  SystemClock clock_;
  IdleScheduler scheduler_;
  Runtime runtime_;
};

}  // namespace fosterfs
