#include "fs/control/monitor.h"

#include <fmt/core.h>

#include <utility>

namespace fosterfs {
namespace {

Severity severity_of(VolumeState state) {
  if (state == VolumeState::kFailed) return Severity::kError;
  return state == VolumeState::kDegraded ? Severity::kWarning : Severity::kInfo;
}

}  // namespace

WorkRates Monitor::measure(const StatusReport& report, Duration now) {
  const auto filled = [&](Role role) {
    const bool filling = report.member(role).member.state == MemberState::kRestoring;
    return filling ? std::optional(progress_of(report.volume, role).done_bytes) : std::nullopt;
  };
  const bool scrubbing = report.scrub.state == ScrubState::kRunning;
  const MutexLock lock(mutex_);
  return {.restore = restore_.update(filled(Role::kData), now),
          .seed = seed_.update(filled(Role::kArchive), now),
          .scrub = scrub_.update(scrubbing ? std::optional(report.scrub.done_bytes) : std::nullopt,
                                 now)};
}

void Monitor::announce_shortages(const StatusReport& report, EventSink& events) {
  const VolumeStatus::Archive& archive = report.volume.archive;
  if (!std::exchange(archive_full_, archive.full != 0) && archive_full_) {
    events.report(Severity::kWarning, "the archive is full, so writes may be refused");
  }
  if (short_member_ != report.volume.short_member) {
    short_member_ = report.volume.short_member;
    if (short_member_) {
      const MemberStatus& status = report.member(*short_member_);
      events.report(Severity::kWarning,
                    fmt::format("writes are refused until the shortage at {} ends: {}",
                                status.member.path, status.problem));
    } else {
      events.report(Severity::kInfo, "the shortage has ended");
    }
  }
}

void Monitor::announce_changes(const StatusReport& report, EventSink& events) {
  const VolumeStatus& volume = report.volume;
  // A past moment has no data device, which is no fault.
  if (volume.archive.as_of != 0) return;
  if (std::exchange(state_, volume.state) != volume.state) {
    events.report(severity_of(state_), fmt::format("the volume is now {}", state_name(state_)));
  }
  announce_shortages(report, events);

  const ScrubStatus& scrub = report.scrub;
  const bool finished = scrub.state == ScrubState::kFinished;
  if (finished && scrub_finished_ && scrub.number != *scrub_finished_) {
    Severity severity = scrub.pages_repaired == 0 ? Severity::kInfo : Severity::kWarning;
    if (scrub.found_damage()) severity = Severity::kError;
    events.report(severity,
                  fmt::format("a scrub has finished: {} pages repaired, {} lost, {} archive files "
                              "damaged",
                              scrub.pages_repaired, scrub.pages_lost, scrub.archive_damage));
  }
  scrub_finished_ = finished ? scrub.number : scrub_finished_.value_or(0);
}

}  // namespace fosterfs
