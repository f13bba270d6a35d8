#include "tools/commands/renew_log.h"

#include "fs/host/signature.h"
#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/volume/lost_log.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"
#include "tools/cli/console.h"
#include "tools/cli/moment.h"
#include "tools/members/locate.h"
#include "tools/members/offline_runtime.h"

namespace fosterfs {
namespace {

// For a daemon that was killed a moment ago.
constexpr Duration kLockWait = std::chrono::seconds(3);

void require_no_log(const MemberRequest& request) {
  std::string path;
  try {
    path = locate_log(request).path;
  } catch (const Error& error) {
    if (means_data_is_lost(error.code())) return;
    throw;
  }
  fail(EEXIST,
       "the volume still has its log {}; mount it, and give the mount point. If that log is beyond "
       "use, -f gives up the changes that only it holds",
       path);
}

}  // namespace

int renew_log(const AdminArguments& arguments, EventSink& events) {
  const MemberRequest request = request_members(arguments.target, "", arguments.archive);
  if (!arguments.force) require_no_log(request);
  const FoundMembers found = locate_members_without_log(request);
  if (found.data.empty() || found.archive.empty()) {
    fail(ENOENT, "a new log needs both a current data device and an archive; {}",
         found.data.empty() ? "`fosterfs restore` makes a volume from the archive alone"
                            : "-o nolog serves what the data device holds, read-only");
  }
  const auto data = open_device(found.data, {.lock_wait = kLockWait});
  const auto archive = open_directory_store(found.archive, {.lock_wait = kLockWait});
  Target target(absolute_path(arguments.replacement), {.lock_wait = kLockWait});
  if (path_below(real_path(found.archive), real_path(target.path()))) {
    fail(EINVAL, "{} lies inside the archive; choose another place", target.path());
  }
  if (!arguments.force) target.require_blank();

  const OfflineRuntime runtime(events);
  LogRenewal renewal(*data, archive, runtime.get());
  if (target.is_image()) target.make_image(renewal.log_bytes(), /*preallocate=*/true);
  if (target.size() >= renewal.log_bytes()) wipe_signatures(target.path());
  target.keep();  // The data device may name it even if the last step fails.
  renewal.run(*target.device(), random_number());
  print_line(fmt::format(
      "{} now holds the log. The volume is back at {}, the end of its archive; any later changes "
      "are lost. Its next mount restores the data device in the background.",
      target.path(), format_time(renewal.end().time)));
  return kExitDone;
}

}  // namespace fosterfs
