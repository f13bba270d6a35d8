#include "fs/control/spare.h"

#include <unistd.h>

#include <utility>

#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/volume/volume.h"

namespace fosterfs {
namespace {

constexpr Duration kStepInterval = std::chrono::milliseconds(500);
constexpr Duration kExaminationInterval = std::chrono::seconds(3);
// An unmount waits for a step, so a step does not wait long for the spare's disk.
constexpr Duration kStepPatience = std::chrono::milliseconds(250);
constexpr Duration kLockWait = std::chrono::seconds(1);
constexpr const char* kNotExamined = "it has not been examined yet";

// Throws the reason why `path` could not take the place of the data device. Writes nothing.
void require_usable(const std::string& path, const VolumeStatus& volume, Duration io_timeout) {
  const MemberTarget target(path,
                            {.read_only = true, .io_timeout = io_timeout, .lock_wait = kLockWait});
  const std::string written = target.device() ? path : parent_of(path);
  if (::access(written.c_str(), W_OK) != 0) fail_errno("cannot write to {}", written);
  if (target.is_image() && target.size() == 0) {
    const uint64_t room = room_in(parent_of(path));
    if (room >= volume.used_bytes) return;
    fail(ENOSPC, "its disk has {} free, and the volume uses {}", format_size(room),
         format_size(volume.used_bytes));
  }
  if (target.size() < volume.total_bytes) {
    fail(EINVAL, "it holds {}, and the volume {}", format_size(target.size()),
         format_size(volume.total_bytes));
  }
  try {
    target.require_blank(volume.volume);
  } catch (const Error& error) {
    if (error.code() != EEXIST) throw;
    fail(EEXIST, "it is not blank; erase it with wipefs");
  }
}

}  // namespace

std::unique_ptr<Job> Spare::keep(const std::string& path, const Runtime& runtime) {
  path_ = path;
  {
    const MutexLock lock(mutex_);
    status_ = {path, SpareState::kUnusable, kNotExamined};
  }
  // So that the first status after the mount already has the answer.
  if (const auto found = examine(volume_.status(), runtime.clock.monotonic())) {
    publish(*found, runtime.events);
  }
  return runtime.scheduler.start("spare", [this, &runtime] { return step(runtime); });
}

std::optional<SpareStatus> Spare::status() const {
  const MutexLock lock(mutex_);
  return status_;
}

Duration Spare::step(const Runtime& runtime) {
  if (status()->state == SpareState::kUsed) return Scheduler::kWhenWoken;
  const VolumeStatus volume = volume_.status();
  const Duration now = runtime.clock.monotonic();
  const bool needed = needs_new_data_device(volume);
  if (std::exchange(was_needed_, needed) != needed) due_ = now;
  if (now < due_) return kStepInterval;

  std::optional<SpareStatus> found = examine(volume, now);
  if (!found) return kStepInterval;
  due_ = now + kExaminationInterval;
  try {
    if (needed && found->state == SpareState::kReady && members_.replace_failed_data(path_)) {
      found->state = SpareState::kUsed;
    }
  } catch (const Error& error) {
    found = {path_, SpareState::kUnusable, error.what()};
  }
  publish(*found, runtime.events);
  return kStepInterval;
}

std::optional<SpareStatus> Spare::examine(const VolumeStatus& volume, Duration now) {
  const std::string& data = volume.members.front().member.path;
  if (data == path_) return SpareStatus{path_, SpareState::kUsed};
  if (!examination_) {
    examined_at_ = now;
    is_data_device_ = std::make_shared<bool>(false);
    // A failed data device may hang, so it is compared only by where its path leads.
    examination_.emplace([same = is_data_device_, path = path_, data, volume,
                          works = !needs_new_data_device(volume), timeout = io_timeout_] {
      *same = works ? same_storage(path, data) : real_path(path) == data;
      if (!*same) require_usable(path, volume, timeout);
    });
  }
  SpareStatus found{path_, SpareState::kUnusable};
  try {
    if (!examination_->await(Deadline(kStepPatience))) {
      if (now - examined_at_ < kExaminationInterval) return std::nullopt;
      return SpareStatus{path_, SpareState::kUnusable, "it does not answer"};
    }
    found.state = *is_data_device_ ? SpareState::kUsed : SpareState::kReady;
  } catch (const Error& error) {
    found.problem = error.what();
  }
  examination_.reset();
  return found;
}

void Spare::publish(const SpareStatus& found, EventSink& events) {
  SpareStatus before;
  {
    const MutexLock lock(mutex_);
    before = std::exchange(*status_, found);
  }
  // The mount has already warned of a spare that was absent from the start.
  if (before.problem == kNotExamined || before.state == found.state) return;
  if (found.state == SpareState::kUnusable) {
    events.report(Severity::kWarning,
                  fmt::format("the spare {} cannot be used: {}", path_, found.problem));
  } else {
    events.report(Severity::kInfo,
                  fmt::format("the spare {} is now {}", path_, state_name(found.state)));
  }
}

}  // namespace fosterfs
