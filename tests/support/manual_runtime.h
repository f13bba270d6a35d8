// A Runtime in which time passes, and background work runs, only when the test says so.
#pragma once

#include <atomic>
#include <string_view>
#include <vector>

#include "src/base/sync.h"
#include "src/io/runtime.h"

namespace fosterfs::testing {

class ManualClock final : public Clock {
 public:
  WallTime now() const override { return WallTime(wall_offset_.load() + monotonic()); }
  Duration monotonic() const override { return Duration(elapsed_.load()); }
  void sleep_for(Duration span) const override { elapsed_ += span.count(); }

  void advance(Duration by) { elapsed_ += by.count(); }
  // Makes the time of day jump, either way.
  void set_now(WallTime time) { wall_offset_ = time.time_since_epoch() - monotonic(); }

 private:
  mutable std::atomic<Duration::rep> elapsed_{0};
  std::atomic<Duration> wall_offset_{std::chrono::seconds(1'700'000'000)};
};

// Runs steps on the thread that asks for them. Thread-safe; it must outlive its jobs.
class ManualScheduler final : public Scheduler {
 public:
  explicit ManualScheduler(ManualClock& clock) : clock_(clock) {}

  std::unique_ptr<Job> start(std::string name, Step step) override;

  // The names of the live jobs, and of those that are due, oldest first.
  std::vector<std::string> jobs() const;
  std::vector<std::string> due() const;

  // Runs a step of the job with this name, due or not. Throws if there is none, or it is running.
  void run(std::string_view name);
  // Runs a step of the due job that `choice` selects. Returns false if none is due.
  bool run_one(uint64_t choice);
  // Runs due jobs in turn until none is due, and returns the number of steps. Throws ELOOP after
  // `limit` steps, naming a job that is still due.
  size_t run_until_idle(size_t limit = 100'000);
  // Advances the clock by `span`, stopping to run each job as it falls due.
  void run_for(Duration span);

 private:
  class ManualJob;

  std::vector<ManualJob*> due_jobs() const FOSTERFS_REQUIRES(mutex_);
  Duration next_due() const;
  // Lets go of the mutex for the length of the step.
  void run_step(ManualJob& job) FOSTERFS_REQUIRES(mutex_);

  ManualClock& clock_;
  mutable Mutex mutex_{LockRank::kUnchecked};
  CondVar step_ended_;
  std::vector<ManualJob*> jobs_ FOSTERFS_GUARDED_BY(mutex_);
  uint64_t steps_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

class RecordedEvents final : public EventSink {
 public:
  struct Event {
    Severity severity = Severity::kInfo;
    std::string message;
  };

  void report(Severity severity, const std::string& message) override;

  std::vector<Event> all() const;
  size_t count(Severity severity) const;
  bool contains(std::string_view part) const;
  // One message a line, to print when a test fails.
  std::string text() const;
  void clear();

 private:
  mutable Mutex mutex_{LockRank::kUnchecked};
  std::vector<Event> events_ FOSTERFS_GUARDED_BY(mutex_);
};

struct ManualRuntime {
  ManualClock clock;
  ManualScheduler scheduler{clock};
  RecordedEvents events;

  Runtime runtime() { return {clock, scheduler, events}; }
};

}  // namespace fosterfs::testing
