#include "tools/commands/status_text.h"

#include <fmt/core.h>

#include "fs/host/text.h"
#include "tools/cli/moment.h"
#include "tools/cli/progress.h"

namespace fosterfs {
namespace {

class Page {
 public:
  void field(std::string_view name, std::string_view value) {
    text_ += fmt::format("{:>9}: {}\n", name, printable(value));
  }
  void row(std::string_view value) { text_ += fmt::format("{:11}{}\n", "", printable(value)); }
  void gap() { text_ += '\n'; }
  std::string take() { return std::move(text_); }

 private:
  std::string text_;
};

std::string describe_mount(const std::optional<DaemonInfo>& daemon) {
  if (!daemon) return "no";
  return fmt::format("{} ({}pid {})", daemon->mount_point, daemon->read_only ? "read-only, " : "",
                     daemon->pid);
}

void add_members(Page& page, const VolumeStatus& volume) {
  const auto columns = [](auto role, auto state, auto errors, const auto& path) {
    return fmt::format("{:<8} {:<10} {:>6}  {}", role, state, errors, path);
  };
  page.field("members", columns("ROLE", "STATE", "ERRORS", "PATH"));
  for (const auto& [member, problem, io] : volume.members) {
    const bool failing = !problem.empty() && member.state == MemberState::kCurrent;
    page.row(columns(role_name(member.role), failing ? "failing" : state_name(member.state),
                     member.role == Role::kArchive ? "-" : std::to_string(io.errors), member.path));
  }
}

void add_figures(Page& page, const VolumeStatus& volume) {
  page.field("space", fmt::format("{} used of {}", format_size(volume.used_bytes),
                                  format_size(volume.total_bytes)));
  page.field("log", fmt::format("{} used of {}", format_size(volume.log.used_bytes),
                                format_size(volume.log.size_bytes)));
  page.field("archive",
             fmt::format("{} in {} run{}, {} behind the log", format_size(volume.archive.bytes),
                         volume.archive.runs, volume.archive.runs == 1 ? "" : "s",
                         format_size(volume.archive.lag_bytes)));
  if (volume.archive.paused != 0) page.row("paused, until the log is nearly full");
  page.field("pages", fmt::format("{} repaired, {} rebuilt without a device, {} lost",
                                  volume.pages_repaired, volume.pages_rebuilt, volume.pages_lost));
  if (volume.restart.pages_pending != 0) {
    page.field("restart", fmt::format("{} pages await redo", volume.restart.pages_pending));
  }
}

void add_damage(Page& page, const StatusReport& report) {
  const uint64_t count = report.damaged_files.size() + report.damaged_files_omitted;
  if (count == 0) {
    page.field("damage", report.daemon ? "none known" : "not checked; fsck.fosterfs does that");
    return;
  }
  page.field("damage", fmt::format("in {} file{}", count, count == 1 ? "" : "s"));
  for (const std::string& file : report.damaged_files) page.row(file);
  if (report.damaged_files_omitted != 0) {
    page.row(fmt::format("... and {} more", report.damaged_files_omitted));
  }
}

}  // namespace

std::string describe_scrub(const ScrubStatus& scrub) {
  if (scrub.state == ScrubState::kNone) return "none so far";
  std::string text = state_name(scrub.state);
  if (scrub.state == ScrubState::kFinished) {
    text +=
        fmt::format(" at {}, after {}", format_time(WallTime(std::chrono::seconds(scrub.ended))),
                    format_size(scrub.done_bytes));
  } else {
    text += " at " + describe_progress(scrub.done_bytes, scrub.total_bytes);
  }
  if (scrub.under_way() && scrub.rate != 0) {
    text += fmt::format(", limited to {}/s", format_size(scrub.rate));
  }
  text += fmt::format(": {} page{} repaired, {} lost", scrub.pages_repaired,
                      scrub.pages_repaired == 1 ? "" : "s", scrub.pages_lost);
  if (scrub.archive_damage != 0) {
    text += fmt::format(", {} archive file{} damaged", scrub.archive_damage,
                        scrub.archive_damage == 1 ? "" : "s");
  }
  return scrub.problem.empty() ? text : fmt::format("{} ({})", text, scrub.problem);
}

std::string status_text(const StatusReport& report, const Diagnosis& diagnosis) {
  const VolumeStatus& volume = report.volume;
  Page page;
  page.field("volume", volume.volume.to_string());
  if (!volume.label.empty()) page.field("label", volume.label);
  page.field("mounted", describe_mount(report.daemon));
  page.field("state", state_name(volume.state));
  if (!diagnosis.problem.empty()) page.field("problem", diagnosis.problem);
  if (!diagnosis.action.empty()) page.field("action", diagnosis.action);
  if (volume.state == VolumeState::kRestoring) {
    const bool seeding = report.member(Role::kArchive).member.state == MemberState::kRestoring;
    const auto [done, total] = progress_of(volume, seeding ? Role::kArchive : Role::kData);
    page.field("restore", describe_progress(done, total));
  }
  page.gap();
  add_members(page, volume);
  page.gap();
  add_figures(page, volume);
  if (report.daemon) page.field("scrub", describe_scrub(report.scrub));
  for (const std::string& fallback : describe_fallbacks(volume)) page.field("note", fallback);
  add_damage(page, report);
  return page.take();
}

}  // namespace fosterfs
