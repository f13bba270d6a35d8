#include "src/io/async_call.h"

#include <pthread.h>

#include <deque>
#include <utility>

#include "src/base/error.h"
#include "src/base/sync.h"
#include "src/io/thread.h"

namespace fosterfs {

struct AsyncCall::State {
  void run() {
    std::exception_ptr thrown;
    try {
      std::exchange(call, nullptr)();
    } catch (...) {
      thrown = std::current_exception();
    }
    {
      const MutexLock lock(mutex);
      failure = std::move(thrown);
      done = true;
    }
    ended.notify_all();
  }

  std::function<void()> call;
  Mutex mutex{LockRank::kCall};
  CondVar ended;
  bool done FOSTERFS_GUARDED_BY(mutex) = false;
  std::exception_ptr failure FOSTERFS_GUARDED_BY(mutex);
};

namespace {

constexpr Duration kIdleLife = std::chrono::seconds(10);

// It has a thread for each call that is under way, so one that hangs holds up no other.
class Pool {
 public:
  // It is never destroyed, as its threads may outlive main(). A forked child has none of them.
  static Pool& get() {
    static Pool* pool = [] {
      pthread_atfork(nullptr, nullptr, [] { pool = new Pool; });
      return new Pool;
    }();
    return *pool;
  }

  void start(const std::shared_ptr<AsyncCall::State>& async_call) {
    if (hand_to_idle(async_call)) return;
    if (!try_start_thread("async-call", [this, async_call] { serve(async_call); })) {
      async_call->run();
    }
  }

 private:
  struct Worker {
    std::shared_ptr<AsyncCall::State> next;
    CondVar called;
  };

  bool hand_to_idle(const std::shared_ptr<AsyncCall::State>& async_call) {
    const MutexLock lock(mutex_);
    if (idle_.empty()) return false;
    idle_.back()->next = async_call;
    idle_.back()->called.notify_all();
    idle_.pop_back();
    return true;
  }

  void serve(std::shared_ptr<AsyncCall::State> async_call) {
    for (Worker self; async_call; async_call = std::exchange(self.next, nullptr)) {
      async_call->run();
      const MutexLock lock(mutex_);
      try {
        idle_.push_back(&self);
      } catch (const std::bad_alloc&) {
        return;
      }
      for (const Deadline end(kIdleLife); !self.next && !end.passed();) {
        self.called.wait_for(mutex_, end.left());
      }
      if (!self.next) std::erase(idle_, &self);
    }
  }

  Mutex mutex_{LockRank::kCallPool};
  std::deque<Worker*> idle_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace

AsyncCall::AsyncCall(std::function<void()> call) : state_(std::make_shared<State>()) {
  state_->call = std::move(call);
  Pool::get().start(state_);
}

bool AsyncCall::done() const {
  const MutexLock lock(state_->mutex);
  return state_->done;
}

bool AsyncCall::await(const Deadline& deadline) const {
  const MutexLock lock(state_->mutex);
  while (!state_->done && !deadline.passed())
    state_->ended.wait_for(state_->mutex, deadline.left());
  if (state_->failure) std::rethrow_exception(state_->failure);
  return state_->done;
}

}  // namespace fosterfs
