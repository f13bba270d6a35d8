#include "src/io/thread_scheduler.h"

#include <utility>

#include "src/base/sync.h"
#include "src/io/deadline.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

// What a job and its thread tell each other.
class Turns {
 public:
  void wake() {
    const MutexLock lock(mutex_);
    if (!std::exchange(woken_, true)) changed_.notify_all();
  }

  // Returns once no step is running and none will.
  void stop() {
    const MutexLock lock(mutex_);
    stopping_ = true;
    changed_.notify_all();
    while (stepping_) changed_.wait(mutex_);
  }

  // Ends a step and waits for the next. Returns false if there is to be none.
  bool next(Duration pause) {
    const Deadline deadline(pause);
    const MutexLock lock(mutex_);
    stepping_ = false;
    while (!stopping_ && !woken_ && !deadline.passed()) changed_.wait_for(mutex_, deadline.left());
    woken_ = false;
    stepping_ = !stopping_;
    if (stopping_) changed_.notify_all();
    return stepping_;
  }

 private:
  Mutex mutex_{LockRank::kJobTurns};
  CondVar changed_;
  bool woken_ FOSTERFS_GUARDED_BY(mutex_) = false;
  bool stepping_ FOSTERFS_GUARDED_BY(mutex_) = false;
  bool stopping_ FOSTERFS_GUARDED_BY(mutex_) = false;
};

class ThreadJob final : public Job {
 public:
  ThreadJob(const std::string& name, Scheduler::Step step) : step_(std::move(step)) {
    start_detached_thread(name, [this, turns = turns_] {
      Duration pause = Scheduler::kAtOnce;
      while (turns->next(pause)) pause = step_();
    });
  }

  ~ThreadJob() override { turns_->stop(); }
  void wake() override { turns_->wake(); }

 private:
  const Scheduler::Step step_;
  const std::shared_ptr<Turns> turns_ = std::make_shared<Turns>();
};

}  // namespace

std::unique_ptr<Job> ThreadScheduler::start(std::string name, Step step) {
  return std::make_unique<ThreadJob>(name, std::move(step));
}

}  // namespace fosterfs
