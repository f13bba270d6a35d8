// `fosterfs archive`.
#include <thread>

#include "fs/control/client.h"
#include "fs/history/history.h"
#include "fs/host/text.h"
#include "src/io/directory_store.h"
#include "tools/cli/activity.h"
#include "tools/cli/console.h"
#include "tools/cli/listing.h"
#include "tools/cli/moment.h"
#include "tools/commands/admin.h"
#include "tools/commands/archive_source.h"
#include "tools/commands/history.h"
#include "tools/commands/marks.h"
#include "tools/members/archives.h"

namespace fosterfs {
namespace {

using archive::Access;
using archive::Archive;
using std::chrono::seconds;

// With so short a retention, a user who asks for a compaction means the latest changes too.
constexpr seconds kBriefRetention{5};

std::string describe_policy(uint64_t retain_seconds, uint64_t limit) {
  return fmt::format("history is kept for {}, with {}", format_duration(seconds(retain_seconds)),
                     limit == 0 ? "no limit" : "a limit of " + format_size(limit));
}

void print_runs(const Archive& archive) {
  const auto row = [](auto kind, auto begin, auto end, auto files, const auto& size) {
    print_line(fmt::format("{:<5} {:>16} {:>16} {:>6} {:>10}", kind, begin, end, files, size));
  };
  row("KIND", "FROM LSN", "TO LSN", "FILES", "SIZE");
  for (const archive::RunSummary& run : archive.runs()) {
    row(run.is_base ? "base" : "run", run.begin.value(), run.end.value(), run.files,
        format_size(run.bytes));
  }
}

void print_json(const std::string& path, const Archive& archive,
                const VolumeStatus::Archive& policy) {
  const archive::TimeSpan span = archive.time_span();
  Listing out(/*json=*/true);
  out.field("path", path);
  out.field("volume", archive.volume().volume.to_string());
  out.field("bytes", archive.stats().bytes);
  out.field("retain_seconds", policy.retain_seconds);
  out.field("limit_bytes", policy.limit_bytes);
  out.field("oldest", span.oldest ? Value(span.oldest->time) : Value());
  out.field("newest", span.newest ? Value(span.newest->time) : Value());
  out.table("runs", {{"kind"}, {"from_lsn"}, {"to_lsn"}, {"files"}, {"bytes"}});
  for (const archive::RunSummary& run : archive.runs()) {
    out.row(
        {run.is_base ? "base" : "run", run.begin.value(), run.end.value(), run.files, run.bytes});
  }
  list_marks(archive, out);
  out.list("problems", archive.problems());
  out.finish();
}

int report_damage(const std::vector<std::string>& damage, EventSink& events) {
  for (const std::string& sentence : damage) events.report(Severity::kError, sentence);
  return damage.empty() ? kExitDone : kExitDamage;
}

// The time as of which to compact. The latest changes may share their point with the rest of this
// second, so that second must expire too.
WallTime await_expiry(uint64_t retain_seconds) {
  const WallTime now = SystemClock().now();
  if (seconds(retain_seconds) > kBriefRetention) return now;
  std::this_thread::sleep_for(std::chrono::ceil<seconds>(now) - now + seconds(retain_seconds));
  return SystemClock().now();
}

// Shows the archive's size now and then, as the end of the work is not known.
void follow_compaction(FunctionRef<std::optional<uint64_t>()> step) {
  const Activity activity("compacting");
  const SystemClock clock;
  Duration shown = clock.monotonic();
  Activity::check();
  while (const std::optional<uint64_t> bytes = step()) {
    Activity::check();
    if (clock.monotonic() - shown < seconds(2)) continue;
    shown = clock.monotonic();
    print_line(fmt::format("compacting: the archive has {}", format_size(*bytes)));
  }
}

void print_compacted(uint64_t before, uint64_t after, bool json) {
  if (json) {
    Listing out(json);
    out.field("bytes_before", before);
    out.field("bytes", after);
    out.finish();
  }
  print_line(
      fmt::format("Compacted the archive from {} to {}.", format_size(before), format_size(after)));
}

// Returns false if the archive has no room for the latest changes.
bool try_sync(const std::string& mount_point) try {
  ask_daemon(mount_point, {.command = ControlCommand::kSync});
  return true;
} catch (const Error& error) {
  if (error.code() != ENOSPC) throw;
  return false;
}

int compact_mounted(const std::string& mount_point, bool json, EventSink& events) {
  const bool synced = try_sync(mount_point);
  const auto before = ask_daemon(mount_point).volume.archive;
  const auto time =
      static_cast<uint64_t>(await_expiry(before.retain_seconds).time_since_epoch().count());
  StatusReport report;
  follow_compaction([&]() -> std::optional<uint64_t> {
    try {
      report = ask_daemon(mount_point, {.command = ControlCommand::kCompact, .number = time});
      return std::nullopt;
    } catch (const Error& error) {
      if (error.code() != EINPROGRESS) throw;
      return ask_daemon(mount_point).volume.archive.bytes;
    }
  });
  print_compacted(before.bytes, report.volume.archive.bytes, json);
  if (!synced) report = ask_daemon(mount_point, {.command = ControlCommand::kSync});
  const std::string& problem = report.member(Role::kArchive).problem;
  return problem.empty() ? kExitDone : report_damage({problem}, events);
}

int compact_folder(const std::string& path, bool json, EventSink& events) {
  const auto store = open_directory_store(path, {});
  require_writable(archive::read_identity(*store).features, path);
  Archive archive(*store, Access::kReadWrite);
  if (archive.ends_in_rescue()) {
    fail(EBUSY, "{} stands in for a log that failed; replace the log first", path);
  }
  const Superblock volume = archive.volume();
  const uint64_t before = archive.stats().bytes;
  const archive::Retention retention =
      retention_of(volume, await_expiry(static_cast<uint64_t>(volume.retain.count())));
  follow_compaction([&] {
    const bool more =
        archive.fold_step(retention, archive::FoldEffort::kExpired) || archive.merge_step();
    return more ? std::optional(archive.stats().bytes) : std::nullopt;
  });
  print_compacted(before, archive.stats().bytes, json);
  return report_damage(archive.problems(), events);
}

// Files can all be sound, and yet not add up to a copy of the volume.
void require_whole_copy(const ArchiveSource& source, const Archive& archive) {
  const bool out_of_step =
      source.status ? source.status->member(Role::kArchive).member.state != MemberState::kCurrent
                    : source.is_refused;
  if (out_of_step) fail(EIO, "{}", source.shortfall);
  if (archive.end() == wal::kFirstLsn) {
    fail(ENODATA, "{} holds nothing; if it is a backup, that was never finished",
         source.archive.path);
  }
}

int conclude(const StatusReport& report, bool json, EventSink& events) {
  if (!json) return kExitDone;
  return run_admin({.target = report.daemon->mount_point, .json = true}, events);
}

}  // namespace

int list_archive(const HistoryArguments& arguments, EventSink& events) {
  const FoundArchive found = find_archive(arguments.target);
  const auto store = read_archive(found.path);
  const Archive archive(*store, Access::kReadOnly);
  const Superblock volume = archive.volume();
  VolumeStatus::Archive policy{.retain_seconds = static_cast<uint64_t>(volume.retain.count()),
                               .limit_bytes = volume.archive_limit};
  if (found.writer) policy = ask_daemon(found.writer->mount_point).volume.archive;
  if (arguments.json) {
    print_json(found.path, archive, policy);
    return kExitDone;
  }
  print_line(fmt::format("{} is an archive of volume {}", found.path, volume.volume.to_string()));
  print_line(fmt::format("It has {}; {}.", format_size(archive.stats().bytes),
                         describe_policy(policy.retain_seconds, policy.limit_bytes)));
  print("\n");
  print_runs(archive);
  try {
    if (const archive::TimeSpan span = archive.time_span(); span.oldest) {
      print(fmt::format("\nHistory: from {} to {}\n", format_time(span.oldest->time),
                        format_time(span.newest->time)));
    }
    print_line(archive.marks().empty() ? "Marks: none" : "Marks:");
    print_marks(archive, "  ");
  } catch (const Error& error) {
    if (error.code() != kDamaged) throw;
    return report_damage({error.what()}, events);
  }
  for (const std::string& problem : archive.problems()) events.report(Severity::kWarning, problem);
  return kExitDone;
}

int verify_archive(const HistoryArguments& arguments, EventSink& events) {
  const ArchiveSource source = examine_source(arguments.target);
  const FoundArchive& found = source.archive;
  const auto store = read_archive(found.path);
  const Archive archive(*store, Access::kReadOnly);
  archive::Verification progress;
  for (Activity activity("verifying"); archive.verify_step(progress);) {
    activity.update(progress.done_bytes, progress.total_bytes);
  }
  if (auto missing = find_missing_end(source, archive)) progress.damage.push_back(*missing);
  const size_t damaged = progress.damage.size();
  print_line(fmt::format("Verified {} of {}: {} damaged or missing file{}.",
                         format_size(progress.total_bytes), found.path,
                         damaged == 0 ? "no" : std::to_string(damaged), damaged == 1 ? "" : "s"));
  if (damaged > 0 && found.writer) {
    print_line("To have the volume act on it: fosterfs scrub --wait " +
               shell_quote(found.writer->mount_point));
  }
  if (arguments.json) {
    Listing out(/*json=*/true);
    out.field("path", found.path);
    out.field("bytes", progress.total_bytes);
    out.list("damage", progress.damage);
    out.finish();
  }
  if (damaged > 0) return report_damage(progress.damage, events);
  require_whole_copy(source, archive);
  if (!source.shortfall.empty()) events.report(Severity::kWarning, source.shortfall);
  return kExitDone;
}

int compact_archive(const HistoryArguments& arguments, EventSink& events) {
  const FoundArchive found = find_archive(arguments.target);
  return found.writer ? compact_mounted(found.writer->mount_point, arguments.json, events)
                      : compact_folder(found.path, arguments.json, events);
}

int pause_archive(const HistoryArguments& arguments, EventSink& events) {
  const StatusReport report =
      ask_writer(arguments.target, {.command = ControlCommand::kPauseArchive});
  print_line("Archiving is paused. It resumes by itself when the log is nearly full.");
  return conclude(report, arguments.json, events);
}

int resume_archive(const HistoryArguments& arguments, EventSink& events) {
  return conclude(ask_writer(arguments.target, {.command = ControlCommand::kResumeArchive}),
                  arguments.json, events);
}

int set_archive(const HistoryArguments& arguments, EventSink& events) {
  StatusReport report;
  if (const auto retain = arguments.volume.retain) {
    report = ask_writer(arguments.target, {.command = ControlCommand::kSetRetention,
                                           .number = static_cast<uint64_t>(retain->count())});
  }
  if (const auto limit = arguments.volume.archive_limit) {
    report = ask_writer(arguments.target, {.command = ControlCommand::kSetLimit, .number = *limit});
  }
  const VolumeStatus::Archive& policy = report.volume.archive;
  print_line(
      fmt::format("From now on {}.", describe_policy(policy.retain_seconds, policy.limit_bytes)));
  return conclude(report, arguments.json, events);
}

}  // namespace fosterfs
