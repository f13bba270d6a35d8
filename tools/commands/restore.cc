// `fosterfs restore`.
#include <absl/cleanup/cleanup.h>

#include "fs/history/past.h"
#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/offline/offline_restore.h"
#include "fs/txn/format.h"
#include "src/base/error.h"
#include "src/io/file_device.h"
#include "tools/cli/activity.h"
#include "tools/cli/console.h"
#include "tools/cli/exit_status.h"
#include "tools/cli/moment.h"
#include "tools/commands/history.h"
#include "tools/members/archives.h"
#include "tools/members/offline_runtime.h"

namespace fosterfs {
namespace {

class Narrator final : public RestoreObserver {
 public:
  void progress(Phase /*phase*/, uint64_t done_bytes, uint64_t total_bytes) override {
    activity_->update(done_bytes, total_bytes);
  }

  void data_restored(uint64_t bytes) override {
    activity_.emplace("seeding the archive");
    print_line(fmt::format("Wrote {} to the data device in {:.2f} s.", format_size(bytes),
                           std::chrono::duration<double>(clock_.monotonic() - start_).count()));
  }

 private:
  const SystemClock clock_;
  const Duration start_ = clock_.monotonic();
  std::optional<Activity> activity_{"restoring"};
};

class Restoration final : public VolumeContent {
 public:
  Restoration(const HistoryArguments& arguments, EventSink& events)
      : until_(arguments.until),
        runtime_(events),
        snapshot_(take_snapshot(find_archive(arguments.target), events)),
        original_(snapshot_->archive().volume()) {
    if (!arguments.from_log.empty()) {
      log_ = open_device(absolute_path(arguments.from_log),
                         {.read_only = true, .lock_wait = std::chrono::seconds(2)});
      require_log_tail(*snapshot_, *log_);
    }
    // What is wrong with the request shows before anything is overwritten. The log's tail adds only
    // later moments, so a time that is refused now would be refused then.
    least_bytes_ = OfflineRestore(snapshot_, choose_moment(), runtime_.get()).least_data_bytes();
  }

  void check_member(const std::string& path) const override {
    if (path_below(real_path(snapshot_->path()), real_path(path)) ||
        (log_ && same_storage(path, log_->path()))) {
      fail(EINVAL,
           "the restore reads {}, so it cannot be a member of the new volume; choose "
           "another name, or give --log and --archive",
           path);
    }
  }

  FormatOptions defaults() const override {
    return {.label = original_.label,
            .data_bytes = original_.data_pages * kPageSize,
            .retain = original_.retain,
            .archive_limit = original_.archive_limit};
  }

  uint64_t least_bytes() const override { return least_bytes_; }

  void write(const Members& members, const FormatOptions& options) override {
    // Dropped here, so that the runs of the log's tail leave the new archive while it is open.
    const auto snapshot = snapshot_;
    const absl::Cleanup drop = [this] { snapshot_.reset(); };
    Narrator narrator;
    const Superblock volume = begin_format(members, options);
    if (log_) add_log_tail(*snapshot, *log_, members.archive);
    moment_ = choose_moment();
    lost_ = OfflineRestore(snapshot, moment_, runtime_.get(), txn::data_refs)
                .run(members, volume, narrator);
  }

  const archive::Point& moment() const { return moment_; }
  uint64_t lost() const { return lost_; }

 private:
  archive::Point choose_moment() const {
    const WallTime now = runtime_.get().clock.now();
    return until_.empty() ? last_moment(*snapshot_, now) : find_moment(*snapshot_, until_, now);
  }

  const std::string until_;
  const OfflineRuntime runtime_;
  std::shared_ptr<archive::Snapshot> snapshot_;
  const Superblock original_;
  std::shared_ptr<Device> log_;
  uint64_t least_bytes_ = 0;
  archive::Point moment_;
  uint64_t lost_ = 0;
};

}  // namespace

int run_restore(const HistoryArguments& arguments, EventSink& events) {
  Restoration restoration(arguments, events);
  make_volume(arguments.volume, restoration, events);
  print_line(fmt::format("It holds the files as of {}.", format_time(restoration.moment().time)));
  if (restoration.lost() == 0) return kExitDone;
  events.report(Severity::kError,
                fmt::format("{} pages could not be rebuilt; `fsck.fosterfs {}` names their files",
                            restoration.lost(), shell_quote(arguments.volume.data)));
  return kExitDamage;
}

}  // namespace fosterfs
