#include "src/io/thread_scheduler.h"

#include <utility>

#include "src/base/sync.h"
#include "src/io/deadline.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

class ThreadJob final : public Job {
 public:
  ThreadJob(const std::string& name, Scheduler::Step step)
      : step_(std::move(step)), thread_(start_thread(name, [this] { run(); })) {}

  ~ThreadJob() override {
    {
      const MutexLock lock(mutex_);
      stopping_ = true;
    }
    changed_.notify_all();
    thread_.join();
  }

  void wake() override {
    const MutexLock lock(mutex_);
    if (!std::exchange(woken_, true)) changed_.notify_all();
  }

 private:
  void run() {
    Duration pause = Scheduler::kAtOnce;
    while (wait_for_turn(pause)) pause = step_();
  }

  // Returns false when the job is to end.
  bool wait_for_turn(Duration pause) {
    const Deadline deadline(pause);
    const MutexLock lock(mutex_);
    while (!stopping_ && !woken_ && !deadline.passed()) changed_.wait_for(mutex_, deadline.left());
    woken_ = false;
    return !stopping_;
  }

  const Scheduler::Step step_;
  Mutex mutex_;
  CondVar changed_;
  bool woken_ FOSTERFS_GUARDED_BY(mutex_) = false;
  bool stopping_ FOSTERFS_GUARDED_BY(mutex_) = false;
  std::thread thread_;  // last, as it uses the rest
};

}  // namespace

std::unique_ptr<Job> ThreadScheduler::start(std::string name, Step step) {
  return std::make_unique<ThreadJob>(name, std::move(step));
}

}  // namespace fosterfs
