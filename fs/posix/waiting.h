// How a request waits without holding a thread, and how a long one is stopped.
//
// Whoever runs a request may give its thread a RequestContext. Where the request would wait for
// long, it then throws Postponed, having changed nothing, and is run again from its start later.
// A thread with no context, such as that of a background job, just waits.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <memory>

#include "fs/engine/store/store.h"
#include "src/base/sync.h"

namespace fosterfs::posix {

// Work that needs a thread for a long time, so that only a few requests may do each kind at once.
enum class SlowWork : uint8_t {
  kAdmission,
  kAdmissionToFree,
  kCleanup,  // a rollback, or frees that were left to a job
  kLong,     // grows with the size of a file
};

// Tells postponed requests that what they waited for has ended. It fires once. Thread-safe.
class Wakeup {
 public:
  // `notify` is called under the locks of the caller of fire(). It must neither wait nor throw.
  explicit Wakeup(std::function<void()> notify) : notify_(std::move(notify)) {}

  void fire();
  bool fired() const { return fired_; }

 private:
  const std::function<void()> notify_;
  std::atomic<bool> fired_ = false;
};

// Fires the wakeup, if there is one, and empties the pointer.
void wake_postponed(std::shared_ptr<Wakeup>& wakeup);

// Neither of these two is an Error, so code that handles a failure lets them pass.
class Postponed : public std::exception {
 public:
  explicit Postponed(std::shared_ptr<const Wakeup> until = nullptr) : until_(std::move(until)) {}
  const char* what() const noexcept override { return "the request is postponed"; }
  // Null if the request waits only for its turn.
  const std::shared_ptr<const Wakeup>& until() const { return until_; }

 private:
  std::shared_ptr<const Wakeup> until_;
};

class Interrupted : public std::exception {
 public:
  const char* what() const noexcept override { return "the request was interrupted"; }
};

// How far a fallocate has come. It is the one request that is postponed after it has changed
// something, and it goes on from here.
struct FallocateProgress {
  bool begun = false;
  bool applied = false;     // whether the size and the content have changed
  uint64_t next = 0;        // the file page to reserve next
  uint64_t own_from = 0;    // the request itself has reserved all pages in [own_from, next)
  uint64_t file_pages = 0;  // how many the file had after the latest batch

  bool has_reserved() const { return own_from < next; }
};

// Used by one thread. The defaults are those of a request that waits on its thread.
class RequestContext {
 public:
  virtual ~RequestContext() = default;

  // Whether nobody wants the answer any more.
  virtual bool interrupted() const = 0;
  virtual bool may_postpone() const { return false; }

  // These three are called only if may_postpone().
  // Returns if the request may do that work now, and otherwise throws Postponed.
  virtual void begin(SlowWork /*work*/) {}
  // How much longer the request may wait on its thread.
  virtual std::chrono::nanoseconds patience() { return {}; }
  virtual std::shared_ptr<Wakeup> new_wakeup() { return nullptr; }

  // It must be kept while the request is postponed.
  FallocateProgress progress;
};

// Gives this thread a context while it lives. Code that runs once a request has taken effect must
// not be postponed or interrupted, and so gives it none.
class ContextScope {
 public:
  explicit ContextScope(RequestContext* context);
  ContextScope(const ContextScope&) = delete;
  ContextScope& operator=(const ContextScope&) = delete;
  ~ContextScope();

  static RequestContext* current();

 private:
  RequestContext* const outer_;
};

// Each of the following may throw Postponed, or Interrupted where it says so.

void begin_slow_work(SlowWork work);
// Store::admit, for a request. Call it with no lock held.
void admit(Store& store, Urgency urgency);
// Throws Interrupted.
void heed_interrupt();
// For a request that has turned out long. It also throws Interrupted.
void continue_long_work();
// Call it with no lock held, when a request has committed so many batches and has more to do. Now
// and then it lets other requests go first. It also throws Interrupted.
void between_batches(Store& store, Urgency urgency, uint64_t batches);

// Stands in for `changed.wait(mutex)` in a loop on some condition. `wakeup` is guarded by `mutex`,
// and whoever ends the wait passes it to wake_postponed(). It is not touched after the wait began.
void wait_or_postpone(Mutex& mutex, CondVar& changed, std::shared_ptr<Wakeup>& wakeup)
    FOSTERFS_REQUIRES(mutex);

}  // namespace fosterfs::posix
