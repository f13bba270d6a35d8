#pragma once

#include "fs/volume/parts.h"

namespace fosterfs {

// Decides when the engine's background work runs. Nothing here is needed for safety: a request that
// lacks frames or log space does that work itself. An idle volume writes nothing.
class Background final : public wal::LogOwner {
 public:
  Background(VolumeParts& engine, const Runtime& runtime) : engine_(engine), runtime_(runtime) {}
  ~Background() override { stop(); }
  Background(const Background&) = delete;
  Background& operator=(const Background&) = delete;

  void start(bool read_only);
  void stop();
  // After a change of members.
  void wake_all();
  // Whether the probe of that member has been waiting for an answer for several seconds. A member
  // that hangs shows so, long before its timeout.
  bool is_overdue(Role role) const;

  void block_closed() override { wake(kLog); }
  void log_failed(const Error& error) override;

 private:
  enum JobId : uint8_t {
    kLog,
    kClean,
    kArchive,
    kMerge,
    kFold,
    kCheckpoint,
    kRedo,
    kRestore,
    kProbeData,
    kProbeLog,
    kProbeArchive,
    kSeed,
    kHost,
    kRescue,
    kJobs
  };

  void launch(JobId id, const char* name, Duration (Background::*step)());
  void wake(JobId id);
  Duration now() const { return runtime_.clock.monotonic(); }
  // Whether `condition` has held for `span`, going by earlier calls with the same `since`.
  bool lasted(bool condition, std::optional<Duration>& since, Duration span) const;
  bool merges_should_yield();

  Duration write_log();
  Duration clean();
  Duration archive();
  Duration merge();
  Duration fold();
  Duration checkpoint();
  Duration redo();
  Duration restore();
  Duration probe(Role role);
  Duration probe_data() { return probe(Role::kData); }
  Duration probe_log() { return probe(Role::kLog); }
  Duration probe_archive() { return probe(Role::kArchive); }
  Duration seed();
  Duration review_host();
  Duration rescue();

  VolumeParts& engine_;
  const Runtime runtime_;

  Mutex mutex_{LockRank::kJobs};
  std::array<std::unique_ptr<Job>, kJobs> jobs_ FOSTERFS_GUARDED_BY(mutex_);

  // By role: when the probe that is under way began, or kWhenWoken.
  std::array<std::atomic<Duration>, 4> probe_began_{Scheduler::kWhenWoken, Scheduler::kWhenWoken,
                                                    Scheduler::kWhenWoken, Scheduler::kWhenWoken};

  // Each of these belongs to one job.
  Duration last_flush_{};
  Lsn records_end_at_flush_;
  std::optional<PageId> cleaning_from_;
  std::optional<Duration> dirty_since_;
  std::optional<Duration> unarchived_since_;
  std::optional<Duration> changed_since_;
  uint64_t checkpointed_state_ = 0;
  uint64_t checkpointed_misses_ = 0;
  uint64_t misses_at_prefetch_ = 0;
  uint64_t traffic_at_merge_ = 0;
  std::string rescue_problem_;
};

}  // namespace fosterfs
