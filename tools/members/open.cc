#include "tools/members/open.h"

#include <thread>
#include <utility>

#include "fs/host/target.h"
#include "fs/offline/lost_log.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"
#include "src/io/file_device.h"
#include "src/io/system_clock.h"
#include "src/io/timed_store.h"
#include "tools/members/former.h"
#include "tools/members/mounted_mark.h"

namespace fosterfs {
namespace {

using namespace std::chrono_literals;

constexpr Duration kRetryInterval = 20ms;
constexpr Duration kQuietWait = 2s;
// A daemon that was just unmounted or killed drops its mark well within this time.
constexpr Duration kMarkLinger = 5s;
// Once the log is free, whoever held it is letting go of the other members.
constexpr Duration kOtherMembersWait = 3s;

std::shared_ptr<Device> lock_log(const MemberRequest& request, const std::string& path,
                                 const OpenOptions& options, EventSink& events) {
  const SystemClock clock;
  const Duration start = clock.monotonic();
  Duration last_unmarked = start;
  bool told = false;
  for (;; std::this_thread::sleep_for(kRetryInterval)) {
    try {
      return open_device(path, {.read_only = options.read_only, .io_timeout = request.io_timeout});
    } catch (const Error& error) {
      if (error.code() != EBUSY || clock.monotonic() - start >= options.patience) throw;
    }
    if (const auto mount = find_serving_mount(path)) {
      fail(EBUSY, "{} is already mounted on {}; unmount it first", request.member,
           mount->mount_point);
    }
    const Duration now = clock.monotonic();
    if (!MountedMark::read(path)) last_unmarked = now;
    if (now - last_unmarked >= kMarkLinger) {
      fail(EBUSY,
           "{} is already mounted: by another user, in another namespace, or detached but "
           "still in use",
           request.member);
    }
    if (now - start >= kQuietWait && !std::exchange(told, true)) {
      events.report(Severity::kWarning,
                    fmt::format("waiting for another program to release {}", path));
    }
  }
}

}  // namespace

Members open_members(const MemberRequest& request, const OpenOptions& options, EventSink& events) {
  if (request.without_log) {
    events.report(Severity::kWarning,
                  "showing the data device by itself; unless it was unmounted cleanly, the latest "
                  "changes are missing, and some files may give EIO");
    return members_of_data_alone(
        open_device(request.member, {.read_only = true, .io_timeout = request.io_timeout}));
  }
  const std::string locked = locate_log(request).path;
  Members members;
  members.log = lock_log(request, locked, options, events);
  require_no_busy_alias(locked);
  // Whoever held the log may have changed the members meanwhile.
  const FoundLog log = locate_log(request);
  if (log.path != locked) fail(EAGAIN, "the members of {} changed; try again", request.member);

  const FoundMembers found = locate_members(request, log);
  for (const std::string& warning : found.warnings) events.report(Severity::kWarning, warning);
  if (!found.archive.empty()) {
    members.archive = with_timeout(
        open_directory_store(found.archive,
                             {.read_only = options.read_only, .lock_wait = kOtherMembersWait}),
        request.io_timeout);
  }
  const DeviceOptions device_options{.read_only = options.read_only,
                                     .io_timeout = request.io_timeout,
                                     .lock_wait = kOtherMembersWait};
  for (const std::string& mirror : log.mirrors)
    members.mirrors.push_back(open_device(mirror, device_options));
  members.data_problem = found.data_problem;
  if (!request.without_data) members.open_former = former_opener(request, log, kOtherMembersWait);
  if (found.data.empty()) return members;
  try {
    members.data = open_device(found.data, device_options);
  } catch (const Error& error) {
    if (!means_data_is_lost(error.code())) throw;
    members.data_problem = error.what();
  }
  return members;
}

}  // namespace fosterfs
