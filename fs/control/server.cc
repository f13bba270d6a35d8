#include "fs/control/server.h"

#include <utility>

#include "fs/control/history_control.h"
#include "fs/posix/file_system.h"
#include "fs/scrub/scrubber.h"
#include "fs/volume/volume.h"
#include "src/io/system_clock.h"

namespace fosterfs {
namespace {

// A status waits this long for the figures, and as long again for the names of damaged files.
constexpr Duration kSamplePatience = std::chrono::milliseconds(300);
// Most requests end within this time, and then need no second round trip.
constexpr Duration kOperationPatience = std::chrono::milliseconds(10);

uint64_t whole_seconds(Duration time) {
  return static_cast<uint64_t>(std::chrono::ceil<std::chrono::seconds>(time).count());
}

}  // namespace

ControlServer::ControlServer(Volume& volume, FileSystem& file_system, Scrubber& scrubber,
                             ControlOptions options)
    : volume_(volume),
      scrubber_(scrubber),
      options_(std::move(options)),
      members_(volume, {options_.daemon.mount_point, options_.io_timeout, options_.logs_changed}),
      spare_(volume, members_, options_.io_timeout),
      figures_("status", read_figures(), [this] { return read_figures(); }),
      damaged_files_("damaged-files", {}, [&file_system] { return file_system.damaged_files(); }) {}

std::string ControlServer::handle(uid_t caller, std::string_view message) {
  try {
    const ControlRequest request = decode_request(message);
    if (request.command == ControlCommand::kStatus) return encode_reply(report());
    if (caller != 0 && caller != options_.owner) {
      fail(EPERM, "only root and the user who mounted {} may do that", options_.daemon.mount_point);
    }
    if (request.command == ControlCommand::kCollect) return collect(request.number, {});
    const uint64_t ticket = operations_.start([this, request] {
      carry_out(request);
      figures_.get(options_.io_timeout);  // The reply should show the request's effect.
    });
    return collect(ticket, request.accepts_ticket ? kOperationPatience : Duration::max());
  } catch (const Error& error) {
    return encode_reply(error);
  }
}

std::string ControlServer::collect(uint64_t ticket, Duration patience) {
  if (!operations_.collect(ticket, patience)) return encode_ticket(ticket);
  return encode_reply(report());
}

std::unique_ptr<Job> ControlServer::watch(const Runtime& runtime) {
  return runtime.scheduler.start("monitor", [this, &events = runtime.events]() -> Duration {
    const StatusReport now = figures_.get(kSamplePatience).value;
    monitor_.announce_changes(now, events);
    // Naming files takes reads, so it begins as soon as there may be new ones to name.
    const uint64_t losses = now.volume.pages_lost + now.scrub.pages_lost;
    if (std::exchange(losses_seen_, losses) != losses) damaged_files_.get({});
    return std::chrono::seconds(1);
  });
}

StatusReport ControlServer::read_figures() {
  // First, so that a scrub that shows as finished has all of its findings in the report.
  ScrubStatus scrub = scrubber_.status();
  StatusReport report{.volume = volume_.status(),
                      .daemon = options_.daemon,
                      .transactions_pending = options_.transactions_pending(),
                      .scrub = std::move(scrub)};
  report.rates = monitor_.measure(report, SystemClock().monotonic());
  return report;
}

StatusReport ControlServer::report() {
  auto figures = figures_.get(kSamplePatience);
  auto files = damaged_files_.get(kSamplePatience);
  StatusReport report = std::move(figures.value);
  report.damaged_files = std::move(files.value);
  report.stale_seconds = whole_seconds(std::max(figures.overdue, files.overdue));
  report.spare = spare_.status();
  return report;
}

void ControlServer::sync() {
  volume_.sync();
  // An archive that is given up meanwhile no longer holds the volume up, but lacks the changes.
  const MemberStatus archive = volume_.status().members.back();
  if (archive.member.state != MemberState::kFailed) return;
  fail(EIO, "the changes are durable, but not archived: {}", archive.problem);
}

void ControlServer::carry_out(const ControlRequest& request) {
  if (request.command == ControlCommand::kSync) {
    if (!options_.daemon.read_only) sync();
    return;
  }
  if (options_.daemon.read_only) {
    fail(EROFS, "{} is mounted read-only; unmount it and mount it without ro",
         options_.daemon.mount_point);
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
    case ControlCommand::kUpgradeFormat:
      volume_.upgrade_format();
      return;
    default:
      return members_.carry_out(request);
  }
}

}  // namespace fosterfs
