#include "tools/commands/fsck.h"

#include <unistd.h>

#include "fs/check/check.h"
#include "fs/check/salvage.h"
#include "fs/control/report.h"
#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/console.h"
#include "tools/cli/listing.h"
#include "tools/cli/progress.h"
#include "tools/members/offline_runtime.h"
#include "tools/members/open.h"

namespace fosterfs {
namespace {

constexpr uint64_t kCacheBytes = 64 * kMiB;

CheckReport check_with_progress(Volume& volume, const Clock& clock) {
  if (!output_is_terminal()) return check_volume(volume, {.archive = true});
  ProgressMeter pages("checking", clock, /*terminal=*/true);
  ProgressMeter archive("archive", clock, /*terminal=*/true);
  const auto show_pages = [&](uint64_t done, uint64_t total) {
    print(pages.update(done * kPageSize, total * kPageSize));
  };
  const auto show_archive = [&](uint64_t done, uint64_t total) {
    print(archive.update(done, total));
  };
  CheckReport report = check_volume(
      volume, {.archive = true, .progress = show_pages, .archive_progress = show_archive});
  print(pages.finish() + archive.finish());
  return report;
}

MemberState data_state(const VolumeStatus& status) {
  return StatusReport{.volume = status}.member(Role::kData).member.state;
}

// Returns whether anything was given up.
bool salvage(Volume& volume, Clock& clock) {
  // Pages would count as lost that are only out of reach.
  if (data_state(volume.status()) != MemberState::kCurrent) {
    fail(EINVAL, "--salvage needs a whole data device; mount the volume and replace that first");
  }
  return salvage_volume(volume, {::getuid(), ::getgid()}, clock,
                        [](const std::string& note) { print_line("salvage: " + note); });
}

// States that a mount deals with by itself, or that lose nothing.
void print_notes(const VolumeStatus& opened, const CheckReport& report) {
  if (opened.restart.pages_pending != 0) {
    print_line(fmt::format("note: the volume was not closed; {} pages were redone from the log",
                           opened.restart.pages_pending));
  }
  if (opened.state == VolumeState::kRestoring) {
    print_line("note: a restore is unfinished, and resumes at the next mount");
  } else if (opened.state != VolumeState::kHealthy) {
    print_line(fmt::format("note: the volume is {}; `fosterfs status` tells how to mend it",
                           state_name(opened.state)));
  }
  if (report.pending_orphans != 0) {
    print_line(fmt::format("note: the next mount finishes {} deletes", report.pending_orphans));
  }
}

void print_problems(const CheckReport& report) {
  for (const std::string& problem : report.problems) print_line("problem: " + problem);
  if (report.problem_count > report.problems.size()) {
    print_line(fmt::format("... and {} more", report.problem_count - report.problems.size()));
  }
  for (const std::string& file : report.damaged_files) print_line("damaged file: " + file);
}

int conclude(const std::string& member, const CheckReport& report, bool wrote_back, bool salvaged) {
  int status = report.clean() ? kFsckClean : kFsckUncorrected;
  if (salvaged) status |= kFsckCorrected;
  if (report.pages_repaired != 0) {
    status |= wrote_back ? kFsckCorrected : kFsckUncorrected;
    print_line(fmt::format("bad pages: {}, {}", report.pages_repaired,
                           wrote_back ? "rebuilt and written back"
                                      : "which can be rebuilt; run with -y to write them back"));
  }
  std::string verdict = status == kFsckClean ? "clean" : "repaired";
  if ((status & kFsckUncorrected) != 0) {
    verdict = report.clean() ? "needs repair" : fmt::format("{} problems", report.problem_count);
  }
  print_line(fmt::format("{}: {}, {} inodes ({} of them directories), {} of data, {} of structure",
                         member, verdict, report.inodes, report.directories,
                         format_size(report.data_pages * kPageSize),
                         format_size(report.structure_pages * kPageSize)));
  return status;
}

void print_json(const VolumeStatus& opened, const CheckReport& report, int status) {
  Listing listing(/*json=*/true);
  listing.field("volume", opened.volume.to_string());
  listing.field("state", state_name(opened.state));
  listing.field("clean", (status & kFsckUncorrected) == 0);
  listing.field("corrected", (status & kFsckCorrected) != 0);
  listing.field("bad_pages", report.pages_repaired);
  listing.field("inodes", report.inodes);
  listing.field("directories", report.directories);
  listing.field("data_bytes", report.data_pages * kPageSize);
  listing.field("structure_bytes", report.structure_pages * kPageSize);
  listing.field("problem_count", report.problem_count);
  listing.list("problems", report.problems);
  listing.list("damaged_files", report.damaged_files);
  listing.finish();
}

}  // namespace

int run_fsck(const FsckArguments& arguments, EventSink& events) {
  Members members = open_members(arguments.members, {.read_only = !arguments.repair}, events);
  // Without a data device there is nothing to write back, and a writable open would give up one
  // that is merely late to appear.
  const bool writable = arguments.repair && members.data != nullptr;
  const OfflineRuntime runtime(events);
  std::optional<Volume> volume;
  try {
    volume.emplace(
        std::move(members),
        VolumeOptions{.cache_bytes = kCacheBytes, .read_only = !writable, .warm_restart = false},
        runtime.get());
  } catch (const Error& error) {
    if (error.code() != kDamaged) throw;
    events.report(Severity::kError, error.what());
    return kFsckUncorrected;
  }

  const VolumeStatus opened = volume->status();
  const bool salvaged = arguments.salvage && salvage(*volume, runtime.get().clock);
  const CheckReport report = check_with_progress(*volume, runtime.get().clock);
  print_notes(opened, report);
  print_problems(report);
  if (writable) volume->close();
  const bool device_kept = data_state(volume->status()) == data_state(opened);
  const int status = conclude(arguments.members.member, report, writable && device_kept, salvaged);
  if (arguments.json) print_json(opened, report, status);
  return status;
}

}  // namespace fosterfs
