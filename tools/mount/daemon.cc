#include "tools/mount/daemon.h"

#include <absl/cleanup/cleanup.h>
#include <malloc.h>
#include <unistd.h>

#include "fs/control/exit_note.h"
#include "fs/control/server.h"
#include "fs/history/past.h"
#include "fs/scrub/scrubber.h"
#include "fs/txn/manager.h"
#include "src/io/system_clock.h"
#include "src/io/thread_scheduler.h"
#include "tools/cli/moment.h"
#include "tools/members/archives.h"
#include "tools/members/open.h"
#include "tools/mount/events.h"
#include "tools/mount/log_marks.h"

namespace fosterfs {
namespace {

// By default glibc gives each thread an arena, and raises its thresholds as big blocks are freed,
// so a daemon's size creeps up to the sum of every thread's peak. These stay above the size of a
// request's buffers, which would otherwise be mapped and faulted in each time.
void keep_resident_size_flat() {
  // NOLINTBEGIN(concurrency-mt-unsafe): there is one thread so far.
  ::mallopt(M_ARENA_MAX, 2);
  ::mallopt(M_MMAP_THRESHOLD, 2 * kMiB);
  ::mallopt(M_TRIM_THRESHOLD, 8 * kMiB);
  // NOLINTEND(concurrency-mt-unsafe)
}

// The parts of a mounted volume, in the order in which they start.
class Daemon {
 public:
  Daemon(const MountPlan& plan, Members members, EventSink& events)
      : plan_(plan),
        runtime_{clock_, scheduler_, events},
        volume_(std::move(members), plan.volume, runtime_),
        transactions_(volume_.store(), plan.session.file_system, runtime_),
        scrubber_(volume_, file_system_, runtime_) {}

  // Returns when the volume is no longer mounted, with the result of Session::serve.
  FileDescriptor serve(int exit_note_fd, const std::function<void()>& ready) {
    const DaemonInfo self{.pid = ::getpid(),
                          .mount_point = plan_.session.mount_point,
                          .read_only = plan_.session.read_only,
                          .exit_note_fd = exit_note_fd};
    ControlServer control(volume_, file_system_, scrubber_,
                          {.daemon = self,
                           .owner = ::getuid(),
                           .io_timeout = plan_.members.io_timeout,
                           .logs_changed = [this] { mark_logs(); },
                           .transactions_pending = [this] { return transactions_.pending(); }});
    const bool has_spare = !plan_.spare.empty() && !self.read_only;
    const auto spare = has_spare ? control.spare().keep(plan_.spare, runtime_) : nullptr;
    const auto monitor = control.watch(runtime_);
    SessionOptions options = plan_.session;
    options.events = &runtime_.events;
    Session session(transactions_, options, [&](uid_t caller, std::string_view request) {
      return control.handle(caller, request);
    });

    const std::optional<MountEntry> mount = find_mount(options.mount_point);
    mount_device_ = mount ? mount->device : 0;
    const absl::Cleanup unmark = [this] { marks_.clear(); };
    const absl::Cleanup finish_requests = [&] { control.finish(); };
    mark_logs();
    return session.serve([&] {
      runtime_.events.report(Severity::kInfo, fmt::format("mounted {}", options.source));
      ready();
    });
  }

  void close() {
    try {
      scrubber_.close();
      transactions_.close();
    } catch (const Error& error) {
      // What it leaves undone the next mount does, and the volume must be closed regardless.
      runtime_.events.report(Severity::kWarning, error.what());
    }
    volume_.close();
  }

 private:
  void mark_logs() {
    std::vector<std::string> logs;
    for (const MemberStatus& status : volume_.status().members) {
      const Member& log = status.member;
      if (log.role == Role::kLog && log.state == MemberState::kCurrent) logs.push_back(log.path);
    }
    marks_.set(logs, mount_device_);
  }

  const MountPlan& plan_;
  dev_t mount_device_ = 0;
  LogMarks marks_;
  SystemClock clock_;
  ThreadScheduler scheduler_;
  Runtime runtime_;
  Volume volume_;
  txn::Manager transactions_;
  FileSystem& file_system_ = transactions_.files();
  Scrubber scrubber_;
};

// For a past moment, it completes the plan.
Members open_for(MountPlan& plan, EventSink& events) {
  if (plan.at.empty())
    return open_members(plan.members, {.read_only = plan.volume.read_only}, events);
  const auto snapshot = take_snapshot(locate_archive(plan.members), events);
  const archive::Point point = find_moment(*snapshot, plan.at, SystemClock().now());
  events.report(Severity::kInfo, "showing the volume as of " + format_time(point.time));
  plan.volume.as_of = point;
  return members_as_of(snapshot, point);
}

}  // namespace

void serve_volume(const MountPlan& plan, EventSink& console, const std::function<void()>& ready) {
  keep_resident_size_flat();
  // The caller's working directory may be on a file system that is to be unmounted later.
  if (::chdir("/") != 0) fail_errno("cannot change to /");
  DaemonEvents events({plan.notify, plan.session.mount_point}, console);
  const ExitNote note;
  // Outlives the members, so that umount returns only once they are released.
  FileDescriptor waiting_umount;
  try {
    MountPlan opened = plan;
    Members members = open_for(opened, events);
    Daemon daemon(opened, std::move(members), events);
    try {
      waiting_umount = daemon.serve(note.fd(), ready);
    } catch (const Error&) {
      note.record_closing();
      daemon.close();
      throw;
    }
    note.record_closing();
    daemon.close();
  } catch (const std::exception& error) {
    note.record_failure(error.what());
    events.report_fatal(error.what());
    throw;
  }
  note.record_success();
  events.report(Severity::kInfo, "unmounted");
}

}  // namespace fosterfs
