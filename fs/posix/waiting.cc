#include "fs/posix/waiting.h"

#include <utility>

namespace fosterfs::posix {
namespace {

// A batch of a long request takes well under a millisecond.
constexpr uint64_t kBatchesOfShortRequest = 8;
constexpr uint64_t kBatchesPerTurn = 64;

thread_local RequestContext* current_context = nullptr;

bool may_postpone() { return current_context != nullptr && current_context->may_postpone(); }

}  // namespace

void Wakeup::fire() {
  fired_ = true;
  notify_();
}

void wake_postponed(std::shared_ptr<Wakeup>& wakeup) {
  if (wakeup) std::exchange(wakeup, nullptr)->fire();
}

ContextScope::ContextScope(RequestContext* context)
    : outer_(std::exchange(current_context, context)) {}

ContextScope::~ContextScope() { current_context = outer_; }

RequestContext* ContextScope::current() { return current_context; }

void begin_slow_work(SlowWork work) {
  if (may_postpone()) current_context->begin(work);
}

void admit(Store& store, Urgency urgency) {
  if (store.must_wait(urgency)) {
    begin_slow_work(urgency == Urgency::kFreesSpace ? SlowWork::kAdmissionToFree
                                                    : SlowWork::kAdmission);
  }
  store.admit(urgency);
}

void heed_interrupt() {
  if (current_context != nullptr && current_context->interrupted()) throw Interrupted();
}

void continue_long_work() {
  heed_interrupt();
  begin_slow_work(SlowWork::kLong);
}

void between_batches(Store& store, Urgency urgency, uint64_t batches) {
  heed_interrupt();
  if (batches >= kBatchesOfShortRequest) begin_slow_work(SlowWork::kLong);
  if (batches >= kBatchesPerTurn && may_postpone()) throw Postponed();
  admit(store, urgency);
}

// If another request has run out of patience here, this one need not try its own.
void wait_or_postpone(Mutex& mutex, CondVar& changed, std::shared_ptr<Wakeup>& wakeup) {
  if (!may_postpone()) return changed.wait(mutex);
  if (!wakeup) {
    const std::chrono::nanoseconds patience = current_context->patience();
    if (patience.count() > 0) return changed.wait_for(mutex, patience);
    wakeup = current_context->new_wakeup();
  }
  throw Postponed(wakeup);
}

}  // namespace fosterfs::posix
