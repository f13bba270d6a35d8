#include "tools/commands/status_text.h"

#include <fmt/format.h>

#include "fs/host/text.h"
#include "tools/cli/moment.h"
#include "tools/cli/progress.h"

namespace fosterfs {
namespace {

// The values are those of a terminal's codes.
enum class Look : uint8_t { kPlain = 0, kBold = 1, kBad = 31, kGood = 32, kUneasy = 33 };

class Page {
 public:
  explicit Page(TextStyle style) : style_(style) {}

  void field(std::string_view name, std::string_view value, Look look = Look::kPlain) {
    text_ += fmt::format("{:>9}: {}\n", name, paint(value, look));
  }
  void row(std::string_view value, Look look = Look::kPlain) {
    text_ += fmt::format("{:{}}{}\n", "", kIndent, paint(value, look));
  }
  // Folded at spaces, to the width of a terminal.
  void paragraph(std::string_view name, std::string_view value) {
    field(name, take_line(value));
    while (!value.empty()) row(take_line(value));
  }
  void gap() { text_ += '\n'; }
  std::string take() { return std::move(text_); }

 private:
  static constexpr size_t kIndent = 11;

  std::string paint(std::string_view value, Look look) const {
    if (!style_.colour || look == Look::kPlain) return printable(value);
    return fmt::format("\x1b[{}m{}\x1b[0m", static_cast<int>(look), printable(value));
  }

  std::string_view take_line(std::string_view& text) const {
    size_t end = std::string_view::npos;
    if (style_.width > 2 * kIndent && text.size() >= style_.width - kIndent) {
      end = text.rfind(' ', style_.width - kIndent - 1);
      if (end == std::string_view::npos) end = text.find(' ');
    }
    const std::string_view line = text.substr(0, end);
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    return line;
  }

  const TextStyle style_;
  std::string text_;
};

Look look_of(VolumeState state) {
  if (state == VolumeState::kHealthy) return Look::kGood;
  return state == VolumeState::kFailed ? Look::kBad : Look::kUneasy;
}

std::string describe_history(const StatusReport& report) {
  const std::optional<HistorySpan>& span = report.history;
  if (!span) return "unknown, as the archive cannot be read, or not at once";
  const auto time = [](int64_t since_1970) {
    return format_time(WallTime(std::chrono::seconds(since_1970)));
  };
  return fmt::format("{} to {}, {} mark{}", time(span->oldest), time(span->newest), span->marks,
                     span->marks == 1 ? "" : "s");
}

std::string describe_mount(const std::optional<DaemonInfo>& daemon) {
  if (!daemon) return "no";
  return fmt::format("{} ({}pid {})", daemon->mount_point, daemon->read_only ? "read-only, " : "",
                     daemon->pid);
}

void add_members(Page& page, const StatusReport& report) {
  const VolumeStatus& volume = report.volume;
  const auto columns = [](auto role, auto state, auto errors, const auto& path) {
    return fmt::format("{:<8} {:<10} {:>6}  {}", role, state, errors, path);
  };
  page.field("members", columns("ROLE", "STATE", "ERRORS", "PATH"));
  for (const auto& [member, problem, io] : volume.members) {
    const bool failing = !problem.empty() && member.state == MemberState::kCurrent;
    Look look = failing || member.state == MemberState::kRestoring ? Look::kUneasy : Look::kPlain;
    if (member.state == MemberState::kFailed) look = Look::kBad;
    const char* trouble = volume.short_member == member.role ? "no room" : "failing";
    page.row(columns(role_name(member.role), failing ? trouble : state_name(member.state),
                     member.role == Role::kArchive ? "-" : std::to_string(io.errors), member.path),
             look);
  }
  if (const std::optional<Member>& former = volume.former_data) {
    page.row(columns("former", state_name(former->state), "-", former->path));
  }
  if (const std::optional<SpareStatus>& spare = report.spare) {
    page.row(columns("spare", state_name(spare->state), "-", spare->path),
             spare->state == SpareState::kUnusable ? Look::kUneasy : Look::kPlain);
    if (!spare->problem.empty()) page.paragraph("note", "the spare is unusable: " + spare->problem);
  }
}

void add_figures(Page& page, const StatusReport& report) {
  const VolumeStatus& volume = report.volume;
  page.field("space", fmt::format("{} used of {}", format_size(volume.used_bytes),
                                  format_size(volume.total_bytes)));
  page.field("log", fmt::format("{} used of {}", format_size(volume.log.used_bytes),
                                format_size(volume.log.size_bytes)));
  page.field("archive",
             fmt::format("{} in {} run{}, {} behind the log", format_size(volume.archive.bytes),
                         volume.archive.runs, volume.archive.runs == 1 ? "" : "s",
                         format_size(volume.archive.lag_bytes)));
  if (volume.archive.paused != 0) page.row("paused, until the log is nearly full");
  page.field("history", describe_history(report));
  if (const uint64_t cuts = volume.archive.history_cuts; cuts != 0) {
    page.row(fmt::format("cut short {} time{} since the mount, for want of room", cuts,
                         cuts == 1 ? "" : "s"),
             volume.archive.history_short != 0 ? Look::kUneasy : Look::kPlain);
  }
  page.field("pages", fmt::format("{} repaired, {} rebuilt without a device, {} lost",
                                  volume.pages_repaired, volume.pages_rebuilt, volume.pages_lost));
  if (const uint64_t pages = volume.restore.pages_unverified; pages != 0) {
    page.row(
        fmt::format("{} restored unverified from the failed device; a scrub checks them", pages),
        Look::kUneasy);
  }
  if (volume.restart.pages_pending != 0) {
    page.field("restart", fmt::format("{} pages await redo", volume.restart.pages_pending));
  }
  if (report.transactions_pending != 0) {
    page.field("undo", fmt::format("{} unfinished transactions", report.transactions_pending));
  }
}

void add_damage(Page& page, const StatusReport& report) {
  const uint64_t count = report.damaged_files.size() + report.damaged_files_omitted;
  if (count == 0) {
    page.field("damage", report.daemon ? "none known" : "not checked; fsck.fosterfs does that");
    return;
  }
  page.field("damage", fmt::format("in {} file{}", count, count == 1 ? "" : "s"), Look::kBad);
  for (const std::string& file : report.damaged_files) page.row(file);
  if (report.damaged_files_omitted != 0) {
    page.row(fmt::format("... and {} more", report.damaged_files_omitted));
  }
}

}  // namespace

std::string describe_scrub(const ScrubStatus& scrub, uint64_t bytes_per_second) {
  if (scrub.state == ScrubState::kNone) return "none so far";
  std::string text = state_name(scrub.state);
  if (scrub.state == ScrubState::kFinished) {
    text +=
        fmt::format(" at {}, after {}", format_time(WallTime(std::chrono::seconds(scrub.ended))),
                    format_size(scrub.done_bytes));
  } else {
    text += " at " + describe_progress(scrub.done_bytes, scrub.total_bytes, bytes_per_second);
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

std::string missing_status_text(const std::string& mount_point, const std::string& problem,
                                TextStyle style) {
  Page page(style);
  page.field("mounted", mount_point);
  page.field("state", "unknown", Look::kBad);
  page.field("problem", problem);
  return page.take();
}

std::string status_text(const StatusReport& report, const Diagnosis& diagnosis, TextStyle style) {
  const VolumeStatus& volume = report.volume;
  Page page(style);
  page.field("volume", volume.volume.to_string());
  if (!volume.label.empty()) page.field("label", volume.label);
  if (!volume.features.empty()) {
    page.field("features", fmt::format("{}", fmt::join(volume.features, ", ")));
  }
  page.field("mounted", describe_mount(report.daemon));
  page.field("state", state_name(volume.state), look_of(volume.state));
  if (!diagnosis.problem.empty()) page.paragraph("problem", diagnosis.problem);
  if (!diagnosis.action.empty()) page.field("action", diagnosis.action, Look::kBold);
  if (volume.state == VolumeState::kRestoring) {
    const bool seeding = report.member(Role::kArchive).member.state == MemberState::kRestoring;
    const auto [done, total] = progress_of(volume, seeding ? Role::kArchive : Role::kData);
    page.field("restore",
               describe_progress(done, total, seeding ? report.rates.seed : report.rates.restore));
  }
  page.gap();
  add_members(page, report);
  page.gap();
  // Without its log, nothing more is known of a volume.
  if (volume.log.size_bytes == 0 && volume.state == VolumeState::kFailed) return page.take();
  add_figures(page, report);
  if (report.daemon) page.field("scrub", describe_scrub(report.scrub, report.rates.scrub));
  for (const std::string& fallback : describe_fallbacks(volume)) page.field("note", fallback);
  add_damage(page, report);
  return page.take();
}

}  // namespace fosterfs
