#include "tests/support/manual_runtime.h"

#include <algorithm>

#include "src/base/error.h"

namespace fosterfs::testing {

// The scheduler's mutex guards what changes.
class ManualScheduler::ManualJob final : public Job {
 public:
  ManualJob(ManualScheduler& scheduler, std::string name, Step step)
      : scheduler_(scheduler), name_(std::move(name)), step_(std::move(step)) {}

  ~ManualJob() override {
    const MutexLock lock(scheduler_.mutex_);
    std::erase(scheduler_.jobs_, this);
    while (running_) scheduler_.step_ended_.wait(scheduler_.mutex_);
  }

  void wake() override {
    const MutexLock lock(scheduler_.mutex_);
    due_at_ = Duration::min();
  }

 private:
  friend class ManualScheduler;

  ManualScheduler& scheduler_;
  const std::string name_;
  const Step step_;
  Duration due_at_ = Duration::min();
  uint64_t last_step_ = 0;
  bool running_ = false;
};

std::unique_ptr<Job> ManualScheduler::start(std::string name, Step step) {
  auto job = std::make_unique<ManualJob>(*this, std::move(name), std::move(step));
  const MutexLock lock(mutex_);
  jobs_.push_back(job.get());
  return job;
}

std::vector<ManualScheduler::ManualJob*> ManualScheduler::due_jobs() const {
  std::vector<ManualJob*> due;
  for (ManualJob* job : jobs_) {
    if (!job->running_ && job->due_at_ <= clock_.monotonic()) due.push_back(job);
  }
  return due;
}

std::vector<std::string> ManualScheduler::jobs() const {
  const MutexLock lock(mutex_);
  std::vector<std::string> names;
  names.reserve(jobs_.size());
  for (const ManualJob* job : jobs_) names.push_back(job->name_);
  return names;
}

std::vector<std::string> ManualScheduler::due() const {
  const MutexLock lock(mutex_);
  std::vector<std::string> names;
  for (const ManualJob* job : due_jobs()) names.push_back(job->name_);
  return names;
}

void ManualScheduler::run_step(ManualJob& job) {
  job.running_ = true;
  job.due_at_ = Duration::max();
  job.last_step_ = ++steps_;
  mutex_.unlock();
  // A step that throws ends the process here, as it would on a thread of its own.
  const Duration pause = [&job]() noexcept { return job.step_(); }();
  mutex_.lock();
  const Duration now = clock_.monotonic();
  if (pause < Duration::max() - now) job.due_at_ = std::min(job.due_at_, now + pause);
  job.running_ = false;
  step_ended_.notify_all();
}

void ManualScheduler::run(std::string_view name) {
  const MutexLock lock(mutex_);
  for (ManualJob* job : jobs_) {
    if (job->name_ != name || job->running_) continue;
    run_step(*job);
    return;
  }
  fail(ESRCH, "no idle job is named {}", name);
}

bool ManualScheduler::run_one(uint64_t choice) {
  const MutexLock lock(mutex_);
  const std::vector<ManualJob*> due = due_jobs();
  if (due.empty()) return false;
  run_step(*due[choice % due.size()]);
  return true;
}

size_t ManualScheduler::run_until_idle(size_t limit) {
  const MutexLock lock(mutex_);
  for (size_t steps = 0;; ++steps) {
    const std::vector<ManualJob*> due = due_jobs();
    if (due.empty()) return steps;
    ManualJob& job = **std::ranges::min_element(due, {}, &ManualJob::last_step_);
    if (steps == limit) fail(ELOOP, "the job {} is still due after {} steps", job.name_, limit);
    run_step(job);
  }
}

Duration ManualScheduler::next_due() const {
  const MutexLock lock(mutex_);
  Duration next = Duration::max();
  for (const ManualJob* job : jobs_) {
    if (!job->running_) next = std::min(next, job->due_at_);
  }
  return next;
}

void ManualScheduler::run_for(Duration span) {
  const Duration end = clock_.monotonic() + span;
  run_until_idle();
  for (Duration now = clock_.monotonic(); now < end; now = clock_.monotonic()) {
    clock_.advance(std::clamp(next_due(), now, end) - now);
    run_until_idle();
  }
}

void RecordedEvents::report(Severity severity, const std::string& message) {
  const MutexLock lock(mutex_);
  events_.push_back({severity, message});
}

std::vector<RecordedEvents::Event> RecordedEvents::all() const {
  const MutexLock lock(mutex_);
  return events_;
}

size_t RecordedEvents::count(Severity severity) const {
  return static_cast<size_t>(std::ranges::count(all(), severity, &Event::severity));
}

bool RecordedEvents::contains(std::string_view part) const {
  return text().find(part) != std::string::npos;
}

std::string RecordedEvents::text() const {
  std::string lines;
  for (const Event& event : all()) lines += event.message + '\n';
  return lines;
}

void RecordedEvents::clear() {
  const MutexLock lock(mutex_);
  events_.clear();
}

}  // namespace fosterfs::testing
