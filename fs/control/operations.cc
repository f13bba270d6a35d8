#include "fs/control/operations.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <utility>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// Each takes a thread.
constexpr int kMaxUnderWay = 256;
// Outcomes pile up only when clients are killed, so beyond this many the oldest is dropped.
constexpr size_t kMaxKept = 1024;

bool has_ended(const std::pair<const uint64_t, AsyncCall>& entry) { return entry.second.done(); }

void await_end(const AsyncCall& call) try { call.await(); } catch (const std::exception&) {
  return;  // No client is left to hear of it.
}

}  // namespace

uint64_t Operations::start(std::function<void()> work) {
  {
    const MutexLock lock(mutex_);
    if (std::ssize(calls_) - std::ranges::count_if(calls_, has_ended) >= kMaxUnderWay) {
      fail(EBUSY, "the daemon is still working on {} requests; try again later", kMaxUnderWay);
    }
  }
  AsyncCall call(std::move(work));
  const MutexLock lock(mutex_);
  if (calls_.size() >= kMaxKept) {
    const auto oldest = std::ranges::find_if(calls_, has_ended);
    if (oldest != calls_.end()) calls_.erase(oldest);
  }
  calls_.emplace(++last_ticket_, std::move(call));
  return last_ticket_;
}

bool Operations::collect(uint64_t ticket, Duration patience) {
  const AsyncCall call = [&] {
    const MutexLock lock(mutex_);
    const auto found = calls_.find(ticket);
    if (found == calls_.end()) fail(ESRCH, "the daemon knows of no request {}", ticket);
    return found->second;
  }();
  absl::Cleanup forget = [&] {
    const MutexLock lock(mutex_);
    calls_.erase(ticket);
  };
  if (call.await(Deadline(patience))) return true;
  std::move(forget).Cancel();
  return false;
}

void Operations::finish() {
  std::map<uint64_t, AsyncCall> calls;
  {
    const MutexLock lock(mutex_);
    calls.swap(calls_);
  }
  for (const auto& [ticket, call] : calls) await_end(call);
}

}  // namespace fosterfs
