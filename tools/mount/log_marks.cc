#include "tools/mount/log_marks.h"

#include <utility>

#include "src/io/async_call.h"

namespace fosterfs {
namespace {

constexpr Duration kWait = std::chrono::seconds(1);

void await_briefly(const std::vector<AsyncCall>& calls) {
  const Deadline deadline(kWait);
  for (const AsyncCall& call : calls) call.await(deadline);
}

}  // namespace

void LogMarks::set(const std::vector<std::string>& paths, dev_t mount_device) {
  const MutexLock lock(mutex_);
  std::vector<Mark> old = std::exchange(marks_, {});
  std::vector<AsyncCall> calls;
  for (const std::string& path : paths) {
    const Mark mark = marks_.emplace_back(std::make_shared<std::optional<MountedMark>>());
    calls.emplace_back([mark, path, mount_device] { mark->emplace(path, mount_device); });
  }
  // The old marks go afterwards, so that a log that stays is never without one.
  await_briefly(calls);
  calls.clear();
  for (Mark& mark : old) calls.emplace_back([last = std::move(mark)] {});
  await_briefly(calls);
}

}  // namespace fosterfs
