#include "fs/control/server.h"

#include "fs/control/history_control.h"
#include "fs/posix/file_system.h"
#include "fs/scrub/scrubber.h"
#include "fs/volume/volume.h"
#include "src/io/system_clock.h"

namespace fosterfs {

std::string ControlServer::handle(uid_t caller, std::string_view message) {
  try {
    const ControlRequest request = decode_request(message);
    if (request.command != ControlCommand::kStatus) carry_out(caller, request);
    StatusReport report = sample();
    report.damaged_files = file_system_.damaged_files();
    return encode_reply(std::move(report));
  } catch (const Error& error) {
    return encode_reply(error);
  }
}

std::unique_ptr<Job> ControlServer::watch(const Runtime& runtime) {
  return runtime.scheduler.start("monitor", [this, &events = runtime.events]() -> Duration {
    monitor_.announce_changes(sample(), events);
    return std::chrono::seconds(1);
  });
}

StatusReport ControlServer::sample() {
  // First, so that a scrub that shows as finished has all of its findings in the report.
  ScrubStatus scrub = scrubber_.status();
  StatusReport report{.volume = volume_.status(),
                      .daemon = options_.daemon,
                      .transactions_pending = options_.transactions_pending(),
                      .scrub = std::move(scrub)};
  report.rates = monitor_.measure(report, SystemClock().monotonic());
  return report;
}

void ControlServer::carry_out(uid_t caller, const ControlRequest& request) {
  const std::string& mount_point = options_.daemon.mount_point;
  if (caller != 0 && caller != options_.owner) {
    fail(EPERM, "only root and the user who mounted {} may do that", mount_point);
  }
  if (request.command == ControlCommand::kSync) {
    if (!options_.daemon.read_only) volume_.sync();
    return;
  }
  if (options_.daemon.read_only) {
    fail(EROFS, "{} is mounted read-only; unmount it and mount it without ro", mount_point);
  }
  if (control_history(volume_.history(), request)) return;
  switch (request.command) {
    case ControlCommand::kScrub:
      return scrubber_.start(request.rate);
    case ControlCommand::kResumeScrub:
      return scrubber_.resume(request.rate);
    case ControlCommand::kPauseScrub:
      return scrubber_.pause();
    case ControlCommand::kCancelScrub:
      return scrubber_.cancel();
    default:
      return members_.carry_out(request);
  }
}

}  // namespace fosterfs
