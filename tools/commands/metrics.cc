#include "tools/commands/metrics.h"

#include <algorithm>

#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/console.h"
#include "tools/cli/exit_status.h"
#include "tools/commands/diagnosis.h"
#include "tools/commands/mounted_volumes.h"
#include "tools/commands/status.h"

namespace fosterfs {
namespace {

std::string label(const char* name, std::string_view value) {
  std::string text = fmt::format("{}=\"", name);
  for (const char c : printable(value)) {
    if (c == '"' || c == '\\') text += '\\';
    text += c;
  }
  return text + '"';
}

// The format wants all samples of a metric together, so they are gathered by name.
class Exposition {
 public:
  void begin_volume(const StatusReport& report) {
    volume_labels_ = label("volume", report.volume.volume.to_string()) + ',' +
                     label("mountpoint", report.daemon ? report.daemon->mount_point : "");
  }

  // A name that ends in _total makes a counter.
  void add(std::string_view name, const char* help, uint64_t value,
           const std::string& labels = "") {
    auto family = std::ranges::find(families_, name, &Family::name);
    if (family == families_.end()) {
      const std::string head =
          fmt::format("# HELP fosterfs_{0} {1}\n# TYPE fosterfs_{0} {2}\n", name, help,
                      name.ends_with("_total") ? "counter" : "gauge");
      family = families_.insert(family, {name, head});
    }
    family->text += fmt::format("fosterfs_{}{{{}{}{}}} {}\n", name, volume_labels_,
                                labels.empty() ? "" : ",", labels, value);
  }

  std::string text() const {
    std::string all;
    for (const Family& family : families_) all += family.text;
    return all;
  }

 private:
  struct Family {
    std::string_view name;
    std::string text;
  };

  std::vector<Family> families_;
  std::string volume_labels_;
};

void add_health(Exposition& out, const StatusReport& report) {
  const VolumeStatus& volume = report.volume;
  out.add("info", "The volume's label.", 1, label("label", volume.label));
  for (const VolumeState state : {VolumeState::kHealthy, VolumeState::kDegraded,
                                  VolumeState::kRestoring, VolumeState::kFailed}) {
    out.add("state", "1 for the state that the volume is in.", volume.state == state ? 1 : 0,
            label("state", state_name(state)));
  }
  out.add("problem", "1 if `fosterfs status --check` fails.",
          is_well(report, diagnose(report)) ? 0 : 1);
  out.add("stale_seconds", "How long the daemon has waited for newer figures.",
          report.stale_seconds);
  out.add("damaged_files", "Files known to have a page that cannot be rebuilt.",
          report.damaged_files.size() + report.damaged_files_omitted);
  out.add("pages_repaired_total", "Pages found bad and rebuilt.", volume.pages_repaired);
  out.add("pages_rebuilt_total", "Pages rebuilt for lack of a data device.", volume.pages_rebuilt);
  out.add("pages_lost_total", "Failed attempts to rebuild a page.", volume.pages_lost);
  out.add("restart_pending_pages", "Pages that await redo.", volume.restart.pages_pending);
  out.add("restart_pending_transactions", "Transactions that await undo.",
          report.transactions_pending);
}

void add_members(Exposition& out, const VolumeStatus& volume) {
  for (const auto& [member, problem, io] : volume.members) {
    // A failed log may have the path of the one that works, but never its generation.
    const std::string labels =
        fmt::format("{},{},{}", label("role", role_name(member.role)), label("path", member.path),
                    label("generation", std::to_string(member.generation)));
    const bool whole = member.state == MemberState::kCurrent && problem.empty();
    out.add("member_up", "1 if the member is whole and works.", whole ? 1 : 0, labels);
    if (member.role == Role::kArchive) continue;
    out.add("member_errors_total", "I/O errors.", io.errors, labels);
    out.add("member_read_bytes_total", "Bytes read.", io.bytes_read, labels);
    out.add("member_written_bytes_total", "Bytes written.", io.bytes_written, labels);
    out.add("member_flushes_total", "Flushes.", io.flushes, labels);
  }
}

void add_reserves(Exposition& out, const StatusReport& report) {
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    out.add("member_short", "1 if writes are refused because this member lacks room.",
            report.volume.short_member == role ? 1 : 0, label("role", role_name(role)));
  }
  if (const std::optional<Member>& former = report.volume.former_data) {
    out.add("former_data_up", "1 if the data device that is being replaced is kept up to date.",
            former->state == MemberState::kCurrent ? 1 : 0, label("path", former->path));
  }
  if (const std::optional<SpareStatus>& spare = report.spare) {
    out.add("spare_usable", "1 if the spare could take the data device's place.",
            spare->state == SpareState::kReady ? 1 : 0, label("path", spare->path));
  }
}

void add_usage(Exposition& out, const VolumeStatus& volume) {
  out.add("size_bytes", "The volume's size.", volume.total_bytes);
  out.add("used_bytes", "Space in use.", volume.used_bytes);
  out.add("log_size_bytes", "The size of the log's ring.", volume.log.size_bytes);
  out.add("log_used_bytes", "The part of the ring that is still needed.", volume.log.used_bytes);
  out.add("log_writes_total", "Writes to the log.", volume.log.writes);
  out.add("log_syncs_total", "Waits for durability.", volume.log.syncs);
  out.add("checkpoints_total", "Checkpoints.", volume.log.checkpoints);
  out.add("cache_size_bytes", "The size of the page cache.", volume.cache.size_bytes);
  out.add("cache_dirty_bytes", "Cached pages yet to be written.", volume.cache.dirty_bytes);
  out.add("cache_misses_total", "Pages that were not cached when needed.", volume.cache.misses);
}

void add_archive(Exposition& out, const StatusReport& report) {
  const VolumeStatus::Archive& archive = report.volume.archive;
  out.add("archive_bytes", "The archive's size.", archive.bytes);
  out.add("archive_limit_bytes", "The archive's limit, or 0.", archive.limit_bytes);
  out.add("archive_runs", "Runs in the archive.", archive.runs);
  out.add("archive_lag_bytes", "Log that is not yet archived.", archive.lag_bytes);
  out.add("archive_full", "1 if the archive has no room.", archive.full);
  out.add("archive_paused", "1 if archiving is paused.", archive.paused);
  out.add("history_retain_seconds", "The retention.", archive.retain_seconds);
  out.add("history_short", "1 while a lack of room keeps the history shorter than the retention.",
          archive.history_short);
  out.add("history_cuts_total", "Folds that gave up history which had not expired.",
          archive.history_cuts);
  if (archive.history_short != 0) {
    out.add("history_seconds", "How far back the history reaches, while it is short.",
            archive.history_seconds);
  }
  if (!report.history) return;
  out.add("history_oldest_timestamp_seconds", "The earliest time that can be gone back to.",
          static_cast<uint64_t>(std::max<int64_t>(report.history->oldest, 0)));
  out.add("history_marks", "Marks.", report.history->marks);
}

void add_work(Exposition& out, const StatusReport& report) {
  const auto add = [&](const char* work, uint64_t done, uint64_t total) {
    out.add("work_done_bytes", "Progress of the present or last such work.", done,
            label("work", work));
    out.add("work_size_bytes", "The extent of that work.", total, label("work", work));
  };
  add("restore", report.volume.restore.done_bytes, report.volume.restore.total_bytes);
  add("seed", report.volume.seed.done_bytes, report.volume.seed.total_bytes);
  add("scrub", report.scrub.done_bytes, report.scrub.total_bytes);
  if (report.scrub.state != ScrubState::kFinished) return;
  out.add("scrub_finished_timestamp_seconds", "When the last scrub finished.", report.scrub.ended);
}

}  // namespace

std::string metrics_text(std::span<const StatusReport> reports) {
  Exposition out;
  for (const StatusReport& report : reports) {
    out.begin_volume(report);
    add_health(out, report);
    add_members(out, report.volume);
    add_reserves(out, report);
    add_usage(out, report.volume);
    add_archive(out, report);
    add_work(out, report);
  }
  return out.text();
}

int run_metrics(std::span<const std::string> targets, EventSink& events) {
  std::vector<StatusReport> reports;
  int status = kExitDone;
  const auto keep = [&](StatusReport report) {
    const auto is_same = [&](const StatusReport& other) {
      return other.volume.volume == report.volume.volume;
    };
    // A sample that appears twice makes a reader drop them all. A past moment has no health.
    if (report.volume.archive.as_of != 0 || std::ranges::any_of(reports, is_same)) return;
    reports.push_back(std::move(report));
  };
  const auto complain = [&](const Error& error) {
    events.report(Severity::kError, error.what());
    status = kExitFailed;
  };
  if (targets.empty()) {
    for (MountAnswer& answer : survey_mounts()) {
      answer.report ? keep(std::move(*answer.report)) : complain(*answer.error);
    }
  }
  for (const std::string& target : targets) {
    try {
      keep(find_status(request_members(target, "", ""), events));
    } catch (const Error& error) {
      complain(error);
    }
  }
  print_result(metrics_text(reports));
  return status;
}

}  // namespace fosterfs
