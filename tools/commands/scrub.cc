#include "tools/commands/scrub.h"

#include "fs/control/client.h"
#include "fs/host/text.h"
#include "tools/cli/console.h"
#include "tools/commands/status.h"
#include "tools/commands/status_text.h"

namespace fosterfs {
namespace {

ControlCommand command_for(ScrubAction action) {
  switch (action) {
    case ScrubAction::kResume:
      return ControlCommand::kResumeScrub;
    case ScrubAction::kPause:
      return ControlCommand::kPauseScrub;
    case ScrubAction::kCancel:
      return ControlCommand::kCancelScrub;
    case ScrubAction::kStart:
      break;
  }
  return ControlCommand::kScrub;
}

// If another scrub has followed the one that was begun, that one counts.
std::optional<VolumeStatus::Seed> scrub_progress(const StatusReport& report) {
  if (report.scrub.state != ScrubState::kRunning) return std::nullopt;
  return VolumeStatus::Seed{report.scrub.done_bytes, report.scrub.total_bytes};
}

// A scrub that finds nothing vouches for both copies only if both were there to be read.
int judge_copies(const StatusReport& report, EventSink& events) {
  for (const Role role : {Role::kData, Role::kArchive}) {
    const Member& member = report.member(role).member;
    if (member.state != MemberState::kFailed) continue;
    events.report(Severity::kError,
                  fmt::format("{} is out of service, so only one copy was verified; see fosterfs "
                              "status",
                              member.path));
    return kExitFailed;
  }
  return kExitDone;
}

int conclude(const StatusReport& report, EventSink& events) {
  const ScrubStatus& scrub = report.scrub;
  if (scrub.state != ScrubState::kFinished) {
    fail(ECANCELED, "the scrub did not finish; it is {}", describe_scrub(scrub));
  }
  print_line(fmt::format("The scrub {}.", describe_scrub(scrub)));
  if (!scrub.found_damage()) return judge_copies(report, events);
  for (const std::string& file : report.damaged_files) print_line("damaged file: " + file);
  if (report.damaged_files_omitted != 0) {
    print_line(fmt::format("... and {} more", report.damaged_files_omitted));
  }
  events.report(Severity::kError, "some damage could not be repaired; see fosterfs status");
  return kExitDamage;
}

}  // namespace

int run_scrub(const std::string& mount_point, const AdminArguments& arguments, EventSink& events) {
  const StatusReport report =
      ask_daemon(mount_point, {.command = command_for(arguments.scrub), .rate = arguments.rate});
  if (arguments.wait) {
    print_line("Scrubbing. Ctrl-C leaves the scrub running.");
    return conclude(follow_daemon(mount_point, report, "scrubbing",
                                  [](const StatusReport& now) { return scrub_progress(now); }),
                    events);
  }
  if (arguments.scrub == ScrubAction::kPause || arguments.scrub == ScrubAction::kCancel) {
    print_line(fmt::format("The scrub is {}.", describe_scrub(report.scrub)));
  } else {
    print_line("Scrubbing. To follow it: fosterfs status " + shell_quote(mount_point));
  }
  return kExitDone;
}

}  // namespace fosterfs
