#include "fs/scrub/scrubber.h"

#include <utility>

#include "fs/posix/file_system.h"
#include "fs/scrub/walker.h"
#include "fs/volume/volume.h"

namespace fosterfs {
namespace {

using namespace std::chrono_literals;
using scrub::Phase;
using scrub::Progress;

constexpr Duration kSaveInterval = 5s;
constexpr Duration kRestorePollInterval = 500ms;

Progress load(Store& store, const Clock& clock) {
  try {
    const std::optional<Bytes> value =
        with_retries(clock, [&] { return store.get(posix::scrub_key()); });
    return value ? Progress::decode(*value) : Progress();
  } catch (const Error&) {
    return {};  // A new scrub needs no record.
  }
}

Duration time_for(uint64_t bytes, uint64_t rate) {
  if (rate == 0) return Duration::zero();
  return std::chrono::duration_cast<Duration>(
      std::chrono::duration<double>(static_cast<double>(bytes) / static_cast<double>(rate)));
}

}  // namespace

Scrubber::Scrubber(Volume& volume, FileSystem& files, const Runtime& runtime)
    : volume_(volume),
      files_(files),
      runtime_(runtime),
      saved_at_(runtime.clock.monotonic()),
      // A scrub is in no hurry, so it gives a member some seconds to come back.
      failed_steps_(runtime.clock, Backoff::kLongestPause),
      progress_(load(volume.store(), runtime.clock)) {
  saved_ = progress_.encode();
  if (volume.store().read_only()) {
    if (progress_.status.under_way()) progress_.status.state = ScrubState::kPaused;
    return;
  }
  job_ = runtime.scheduler.start("scrub", [this] { return step(); });
}

void Scrubber::start(std::optional<uint64_t> rate) { command(true, ScrubState::kRunning, rate); }
void Scrubber::resume(std::optional<uint64_t> rate) { command(false, ScrubState::kRunning, rate); }
void Scrubber::pause() { command(false, ScrubState::kPaused, std::nullopt); }
void Scrubber::cancel() { command(false, ScrubState::kCancelled, std::nullopt); }

void Scrubber::command(bool may_begin, ScrubState wanted, std::optional<uint64_t> rate) {
  if (volume_.store().read_only()) fail(EROFS, "a scrub repairs, and the volume is read-only");
  const VolumeStatus volume = volume_.status();
  {
    const MutexLock lock(mutex_);
    ScrubStatus& status = progress_.status;
    if (!status.under_way()) {
      if (!may_begin) fail(ESRCH, "no scrub is under way");
      progress_ = {.status = {.number = status.number + 1,
                              .started = seconds_now(),
                              .total_bytes = volume.used_bytes + volume.archive.bytes}};
      files_.damage().begin_survey();
    }
    status.state = wanted;
    status.rate = rate.value_or(status.rate);
    if (status.archive_damage == 0) status.problem.clear();
    if (wanted == ScrubState::kCancelled) status.ended = seconds_now();
  }
  job_->wake();
  save();
  try {
    volume_.store().make_durable();
  } catch (const Error& error) {
    if (!error.is_shortage()) throw;  // the command holds, though a crash may forget it
  }
}

ScrubStatus Scrubber::status() const { return snapshot().status; }

void Scrubber::close() {
  job_.reset();
  save();
}

Progress Scrubber::snapshot() const {
  const MutexLock lock(mutex_);
  return progress_;
}

uint64_t Scrubber::seconds_now() const {
  const Duration now = runtime_.clock.now().time_since_epoch();
  return static_cast<uint64_t>(std::max<int64_t>(now / 1s, 0));
}

Duration Scrubber::step() {
  Progress progress = snapshot();
  if (progress.status.state != ScrubState::kRunning) return Scheduler::kWhenWoken;
  // The restore writes every page afresh, and reading ahead of it would upset its order.
  if (volume_.is_restoring() && !volume_.store().read_only()) return kRestorePollInterval;
  if (std::exchange(number_, progress.status.number) != progress.status.number) {
    failed_steps_.note_success();
  }
  try {
    return advance(std::move(progress));
  } catch (const Error& error) {
    return wait_or_pause(error);
  }
}

Duration Scrubber::wait_or_pause(const Error& error) {
  if (error.is_shortage() || (!failed_steps_.is_lasting() && !volume_.store().read_only())) {
    if (!failed_steps_.is_failing()) {
      runtime_.events.report(Severity::kWarning, fmt::format("the scrub waits: {}", error.what()));
    }
    return failed_steps_.note_failure(error.kind());
  }
  failed_steps_.note_success();
  runtime_.events.report(Severity::kError, fmt::format("the scrub stopped: {}", error.what()));
  const MutexLock lock(mutex_);
  if (progress_.status.state == ScrubState::kRunning) {
    progress_.status.state = ScrubState::kPaused;
    progress_.status.problem = error.what();
  }
  return Scheduler::kWhenWoken;
}

Duration Scrubber::advance(Progress progress) {
  if (volume_.store().read_only()) fail(EROFS, "the volume takes no more changes");
  const Duration began = runtime_.clock.monotonic();
  const Phase phase = progress.phase;
  uint64_t bytes = 0;
  try {
    bytes = scrub::Walker(volume_, files_.damage(), progress, failed_steps_.is_lasting()).step();
    if (progress.phase == Phase::kDone) write_repairs();
  } catch (const Error&) {
    merge(std::move(progress), false);
    throw;
  }
  // A dead member is waited for once in a phase, and not at each of its pages.
  if (!failed_steps_.is_lasting() || progress.phase != phase) failed_steps_.note_success();
  const bool done = progress.phase == Phase::kDone;
  const Duration least = time_for(bytes, progress.status.rate);
  merge(std::move(progress), done);

  if (done || began - saved_at_ >= kSaveInterval) {
    saved_at_ = began;
    save();
  }
  return std::max(Scheduler::kAtOnce, least - (runtime_.clock.monotonic() - began));
}

// Takes in the result of a step, beside which commands may have come.
void Scrubber::merge(Progress progress, bool finished) {
  ScrubStatus& status = progress.status;
  {
    const MutexLock lock(mutex_);
    if (progress_.status.number != status.number || !progress_.status.under_way()) return;
    status.state = progress_.status.state;
    status.rate = progress_.status.rate;
    if (finished) {
      status.state = ScrubState::kFinished;
      status.ended = seconds_now();
      status.total_bytes = status.done_bytes;
      files_.damage().end_survey();
    }
    progress_ = progress;
  }
  if (status.state != ScrubState::kFinished) return;
  runtime_.events.report(
      status.found_damage() ? Severity::kError : Severity::kInfo,
      fmt::format("the scrub has finished: {} pages repaired, {} lost, {} archive files damaged",
                  status.pages_repaired, status.pages_lost, status.archive_damage));
}

// A repair is not logged, so a crash forgets it unless it is on the device.
void Scrubber::write_repairs() {
  const uint64_t repairs = volume_.pages_repaired();
  if (repairs == repairs_written_) return;
  volume_.verifier().write_repairs();
  repairs_written_ = repairs;
}

void Scrubber::save() {
  const MutexLock lock(save_mutex_);
  Bytes value = snapshot().encode();
  if (value == saved_ || volume_.store().read_only()) return;
  try {
    // What was found behind the cursor goes first, as a resumed scrub will not come by it again.
    write_repairs();
    files_.damage().save();
    Batch batch(Urgency::kFreesSpace);
    batch.put(posix::scrub_key(), value);
    volume_.store().commit(std::move(batch));
    saved_ = std::move(value);
  } catch (const Error&) {
    return;  // The volume is full, or the record's own leaf is lost. Neither stops a scrub.
  }
}

}  // namespace fosterfs
