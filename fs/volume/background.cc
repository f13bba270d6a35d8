#include "fs/volume/background.h"

#include <absl/cleanup/cleanup.h>

#include "fs/engine/pacing.h"

namespace fosterfs {
namespace {

using namespace std::chrono_literals;

// How often jobs look for work. Changes that nobody syncs are durable after one tick.
constexpr Duration kTick = 500ms;
constexpr Duration kMaxDirtyAge = 5s;
constexpr Duration kMaxArchiveLag = 1s;
constexpr Duration kMaxCheckpointAge = 1s;
constexpr Duration kProbeInterval = 2s;
constexpr Duration kProbeOverdue = 6s;
constexpr Duration kYield = 1ms;
// These bound what restart reads, and the size of a first run.
constexpr uint64_t kCheckpointBytes = 32 * kMiB;
constexpr uint64_t kRunBytes = 16 * kMiB;
// After this many misses, the hot pages are worth recording again.
constexpr uint64_t kMissesPerCheckpoint = 1024;
// Merges wait until requests have left the members alone for so long.
constexpr Duration kLull = 50ms;

}  // namespace

// The jobs that write also start if the log has just failed, since it may be replaced.
void Background::start(bool read_only) {
  checkpointed_state_ = engine_.table.version();
  launch(kProbeData, "probe-data", &Background::probe_data);
  launch(kProbeLog, "probe-log", &Background::probe_log);
  launch(kProbeArchive, "probe-archive", &Background::probe_archive);
  launch(kRedo, "redo", &Background::redo);
  if (read_only) return;
  launch(kLog, "log", &Background::write_log);
  launch(kClean, "clean", &Background::clean);
  launch(kArchive, "archive", &Background::archive);
  launch(kMerge, "merge", &Background::merge);
  launch(kFold, "fold", &Background::fold);
  launch(kCheckpoint, "checkpoint", &Background::checkpoint);
  launch(kRestore, "restore", &Background::restore);
  launch(kSeed, "seed", &Background::seed);
  launch(kHost, "host-room", &Background::review_host);
  launch(kRescue, "rescue", &Background::rescue);
}

void Background::launch(JobId id, const char* name, Duration (Background::*step)()) {
  auto job = runtime_.scheduler.start(name, [this, name, step, told = std::string(),
                                             backoff = Backoff(runtime_.clock, kTick)]() mutable {
    try {
      const Duration pause = (this->*step)();
      if (pause != Scheduler::kAtOnce) backoff.note_success();
      return pause;
    } catch (const Error& error) {
      if (!engine_.log.writable()) return Scheduler::kWhenWoken;
      // A member that is in trouble has said so itself.
      const bool is_known = engine_.archive.stall() || engine_.data.refusal();
      if (std::exchange(told, error.what()) != error.what() && !is_known) {
        runtime_.events.report(Severity::kWarning, fmt::format("{}: {}", name, error.what()));
      }
      return backoff.note_failure(error.kind());
    } catch (const std::bad_alloc&) {
      return backoff.note_failure(ErrorKind::kShortage);
    }
  });
  const MutexLock lock(mutex_);
  jobs_.at(id) = std::move(job);
}

void Background::stop() {
  std::array<std::unique_ptr<Job>, kJobs> ending;
  // They end after the lock is released, since a running step may wake another job.
  const MutexLock lock(mutex_);
  ending.swap(jobs_);
}

void Background::wake(JobId id) {
  const MutexLock lock(mutex_);
  if (jobs_.at(id)) jobs_.at(id)->wake();
}

void Background::wake_all() {
  for (uint8_t id = 0; id < kJobs; ++id) wake(static_cast<JobId>(id));
}

void Background::log_failed(const Error& error) {
  runtime_.events.report(Severity::kError,
                         fmt::format("changes are refused from now on: {}", error.what()));
  wake(kRescue);
}

bool Background::lasted(bool condition, std::optional<Duration>& since, Duration span) const {
  if (!condition) {
    since.reset();
    return false;
  }
  if (!since) since = now();
  return now() - *since >= span;
}

Duration Background::write_log() {
  wal::Log& log = engine_.log;
  if (now() - last_flush_ < kTick) {
    log.write_closed();
    for (const JobId id : {kClean, kArchive, kCheckpoint}) wake(id);
  } else {
    last_flush_ = now();
    const Lsn end = log.records_end();
    const bool idle = std::exchange(records_end_at_flush_, end) == end;
    log.flush_all();
    if (idle) log.seal();
  }
  return std::max<Duration>(last_flush_ + kTick - now(), kYield);
}

// A pass writes all dirty pages in order, flushes, and anchors them.
Duration Background::clean() {
  WriteBack& write_back = engine_.write_back;
  if (cleaning_from_) {
    cleaning_from_ = write_back.write_from(*cleaning_from_);
    if (*cleaning_from_) return Scheduler::kAtOnce;
    cleaning_from_.reset();
    dirty_since_.reset();
    write_back.settle();
    return kYield;
  }
  if (engine_.store.anchor_some()) return Scheduler::kAtOnce;
  if (engine_.data.refusal()) wake(kRedo);  // a failed flush leaves its pages to redo

  const size_t dirty = engine_.pool.dirty_count();
  const bool pressed =
      dirty > std::min(write_back.dirty_limit(), engine_.layout.max_table_entries()) / 2 ||
      (dirty > 0 && engine_.table.pending() == 0 &&
       engine_.log.bytes_since(engine_.keeper.oldest_needed()) > engine_.layout.ring_bytes() / 2 &&
       engine_.log.bytes_since(engine_.table.oldest_image()) > engine_.layout.ring_bytes() / 2);
  const bool is_due = lasted(dirty > 0 || write_back.has_unsettled(), dirty_since_, kMaxDirtyAge);
  if (!pressed && !is_due && !engine_.data.refusal()) return kTick;
  cleaning_from_ = PageId();
  return Scheduler::kAtOnce;
}

Duration Background::archive() {
  const uint64_t lag = engine_.log.bytes_since(engine_.archive.done_with());
  if (lag > engine_.layout.ring_bytes() / 8 * 5) engine_.history.resume();
  if (engine_.history.paused()) return kTick;
  if (lag < std::min(kRunBytes, engine_.layout.ring_bytes() / 8) &&
      !lasted(lag > 0 || engine_.archive.stall(), unarchived_since_, kMaxArchiveLag)) {
    return kTick;
  }
  // Wake-ups must not hammer an archive that is failing.
  if (!engine_.archive.is_retry_due()) return kTick;
  unarchived_since_.reset();
  engine_.history.archive_unless_paused();
  wake(kMerge);
  wake(kFold);
  return Scheduler::kAtOnce;
}

Duration Background::fold() { return engine_.history.fold_some() ? Scheduler::kAtOnce : 4 * kTick; }

// Without a whole data device, requests read the archive, and so gain from merges.
bool Background::merges_should_yield() {
  const DataStatus data = engine_.data.status();
  const uint64_t traffic = engine_.log.records_end().value() + data.io.bytes_read;
  return std::exchange(traffic_at_merge_, traffic) != traffic &&
         data.state == MemberState::kCurrent;
}

Duration Background::merge() {
  if (engine_.history.paused()) return 4 * kTick;
  // A rescue's run must stay by itself, in case the log comes back.
  engine_.log.require_writable();
  const auto archive = engine_.archive.get();
  if (!archive) return 4 * kTick;
  const bool yields = merges_should_yield();
  const size_t runs = archive->stats().runs;
  if (yields && runs <= kRunsThatCanWait) return kLull;
  const Duration start = now();
  if (!archive->merge_step()) return 4 * kTick;
  return yields ? std::min(merge_rest(runs, now() - start), kTick) : Scheduler::kAtOnce;
}

Duration Background::checkpoint() {
  const uint64_t state = engine_.table.version() + engine_.data.status().restore.done_pages;
  const uint64_t misses = engine_.pool.misses();
  const bool changed =
      state != checkpointed_state_ || misses - checkpointed_misses_ >= kMissesPerCheckpoint;
  const uint64_t written = engine_.log.bytes_since(engine_.keeper.checkpoint_begin());
  if (written < std::min(kCheckpointBytes, engine_.layout.ring_bytes() / 8) &&
      !lasted(changed, changed_since_, kMaxCheckpointAge)) {
    return kTick;
  }
  engine_.keeper.checkpoint();
  checkpointed_state_ = state;
  checkpointed_misses_ = misses;
  changed_since_.reset();
  return kTick;
}

Duration Background::redo() {
  const bool requests_are_reading =
      std::exchange(misses_at_prefetch_, engine_.pool.misses()) != engine_.pool.misses();
  if (engine_.restart.prefetch_some()) return requests_are_reading ? 100us : Scheduler::kAtOnce;
  if (!engine_.log.writable()) return Scheduler::kWhenWoken;
  if (const Duration pause = engine_.restart.pause_before_redo(); pause > 0s) return pause;
  return engine_.restart.redo_some() ? Scheduler::kAtOnce : Scheduler::kWhenWoken;
}

Duration Background::restore() {
  return engine_.restorer.step() ? Scheduler::kAtOnce : Scheduler::kWhenWoken;
}

Duration Background::probe(Role role) {
  std::atomic<Duration>& began = probe_began_.at(static_cast<size_t>(role));
  began = now();
  const absl::Cleanup answered = [&] { began = Scheduler::kWhenWoken; };
  if (role == Role::kLog) engine_.probe_log();
  if (role == Role::kArchive) engine_.archive.probe();
  if (role == Role::kData) engine_.data.probe();
  return kProbeInterval;
}

bool Background::is_overdue(Role role) const {
  return probe_began_.at(static_cast<size_t>(role)).load() <= now() - kProbeOverdue;
}

Duration Background::review_host() {
  if (engine_.log.writable()) engine_.host_room.review();
  return kProbeInterval;
}

Duration Background::seed() {
  return engine_.archive_filler.step() ? Scheduler::kAtOnce : 4 * kTick;
}

Duration Background::rescue() {
  try {
    engine_.log_replacer.rescue();
    return Scheduler::kWhenWoken;
  } catch (const Error& error) {
    if (std::exchange(rescue_problem_, error.what()) != error.what()) {
      runtime_.events.report(
          Severity::kError,
          fmt::format("the last changes cannot be archived, and may not outlast this mount: {}",
                      error.what()));
    }
    return Backoff::kLongestPause;
  }
}

}  // namespace fosterfs
