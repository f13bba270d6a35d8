#include "tools/commands/show_status.h"

#include "fs/control/protocol.h"
#include "tools/commands/mounted_volumes.h"
#include "tools/commands/status.h"
#include "tools/commands/status_text.h"

namespace fosterfs {
namespace {

std::string render(const StatusReport& report, const Diagnosis& diagnosis, bool json) {
  return json ? status_json(report, diagnosis.problem, diagnosis.action)
              : status_text(report, diagnosis, output_style());
}

int show_one(const AdminArguments& arguments, EventSink& events) {
  const StatusReport report =
      find_status(request_members(arguments.target, arguments.log, arguments.archive), events);
  const Diagnosis diagnosis = diagnose(report);
  print_result(render(report, diagnosis, arguments.json));
  return arguments.check && !is_well(report, diagnosis) ? kExitFailed : kExitDone;
}

int show_all(const AdminArguments& arguments, EventSink& events) {
  std::vector<std::string> pages;
  bool all_answered = true;
  bool all_well = true;
  bool checked_any = false;
  for (const auto& [mount, report, error] : survey_mounts()) {
    if (error) {
      pages.push_back(arguments.json
                          ? missing_status_json(mount.mount_point, error->what())
                          : missing_status_text(mount.mount_point, error->what(), output_style()));
      if (arguments.json) events.report(Severity::kError, error->what());
      all_answered = false;
      continue;
    }
    const Diagnosis diagnosis = diagnose(*report);
    pages.push_back(render(*report, diagnosis, arguments.json));
    if (report->volume.archive.as_of != 0) continue;  // A past moment has no health.
    checked_any = true;
    all_well = all_well && is_well(*report, diagnosis);
  }
  if (pages.empty()) print_line("No fosterfs volume is mounted.");
  if (arguments.json) {
    print_result(status_list_json(pages));
  } else {
    for (size_t i = 0; i < pages.size(); ++i) print_result((i == 0 ? "" : "\n\n") + pages[i]);
  }
  // A check of no volume must not pass: the mount may have failed at boot.
  const bool passed = !arguments.check || (checked_any && all_well);
  return all_answered && passed ? kExitDone : kExitFailed;
}

}  // namespace

int show_status(const AdminArguments& arguments, EventSink& events) {
  return arguments.target.empty() ? show_all(arguments, events) : show_one(arguments, events);
}

}  // namespace fosterfs
