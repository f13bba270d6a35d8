#include "tools/commands/renew_log.h"

#include "fs/host/signature.h"
#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/offline/lost_log.h"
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

// A log is gone if there is no device, or one that is no log. One that hangs or fails may return.
std::string doubt_about_log(const Error& error) {
  const int code = error.code();
  if (code == ENOENT || code == ENODEV || code == ENXIO || code == EMEDIUMTYPE) return "";
  if (!means_data_is_lost(code)) throw Error(error);
  return fmt::format("the volume may still have a log: {}", error.what());
}

// Empty if every log is gone, or holds nothing that the archive lacks.
std::string sign_of_log(const MemberRequest& request, const LogRenewal& renewal) {
  try {
    const FoundLog log = locate_log(request);
    const auto is_outdated = [&](const std::string& path) {
      return renewal.supersedes(*open_device(path, {.read_only = true, .lock_wait = kLockWait}));
    };
    if (is_outdated(log.path) && std::ranges::all_of(log.mirrors, is_outdated)) return "";
    return fmt::format("the volume still has its log {}; mount it, and give the mount point",
                       log.path);
  } catch (const Error& error) {
    if (std::string doubt = doubt_about_log(error); !doubt.empty()) return doubt;
  }
  // That search tells of only one of the places that it has tried.
  for (const Member& member : peek_superblock(request.member, request.io_timeout).members) {
    if (member.role != Role::kLog || member.state == MemberState::kFailed) continue;
    try {
      peek_superblock(member.path, request.io_timeout);
    } catch (const Error& error) {
      if (std::string doubt = doubt_about_log(error); !doubt.empty()) return doubt;
    }
  }
  return "";
}

std::string describe_own_changes(const LogRenewal& renewal) {
  if (renewal.data_has_parted()) return "changes of another copy of the volume than the archive's";
  return fmt::format("changes after {}, where the archive ends", format_time(renewal.end().time));
}

// The refusal names all that would be lost, since one -f gives it all up.
void require_no_loss(const MemberRequest& request, const LogRenewal& renewal) {
  std::string refusal = sign_of_log(request, renewal);
  if (!refusal.empty()) {
    refusal += ". If that log is beyond use, -f gives up the changes that only it holds";
  }
  if (renewal.data_is_ahead()) {
    refusal += fmt::format(
        "{}{} holds {}, and -f would overwrite them; copy them out first, from a mount with -o "
        "nolog",
        refusal.empty() ? "" : ". But ", request.member, describe_own_changes(renewal));
  }
  if (!refusal.empty()) throw Error(EEXIST, refusal);
}

FoundMembers require_both_copies(const MemberRequest& request) {
  FoundMembers found = locate_members_without_log(request);
  if (found.data.empty() || found.archive.empty()) {
    fail(ENOENT, "a new log needs both a current data device and an archive; {}",
         found.data.empty() ? "`fosterfs restore` makes a volume from the archive alone"
                            : "-o nolog serves what the data device holds, read-only");
  }
  return found;
}

}  // namespace

std::string foresee_renewal(const std::string& data_path, EventSink& events) {
  const MemberRequest request{.member = data_path};
  const FoundMembers found = require_both_copies(request);
  const auto data = open_device(found.data, {.read_only = true});
  const OfflineRuntime runtime(events);
  const LogRenewal renewal(*data, open_directory_store(found.archive, {.read_only = true}),
                           runtime.get());
  std::string loss =
      sign_of_log(request, renewal).empty()
          ? ""
          : "Make sure that the old log is beyond use: -f gives up the changes that only it holds.";
  if (renewal.data_is_ahead()) {
    loss += fmt::format(
        "{}The data device holds {}, and -f overwrites them. "
        "Copy them out first, from a mount with -o nolog.",
        loss.empty() ? "" : " ", describe_own_changes(renewal));
  }
  return loss;
}

int renew_log(const AdminArguments& arguments, EventSink& events) {
  const MemberRequest request = request_members(arguments.target, "", arguments.archive);
  const FoundMembers found = require_both_copies(request);
  const auto data = open_device(found.data, {.lock_wait = kLockWait});
  const auto archive = open_directory_store(found.archive, {.lock_wait = kLockWait});
  MemberTarget target(absolute_path(arguments.replacement), {.lock_wait = kLockWait});
  if (path_below(real_path(found.archive), real_path(target.path()))) {
    fail(EINVAL, "{} lies inside the archive; choose another place", target.path());
  }

  const OfflineRuntime runtime(events);
  LogRenewal renewal(*data, archive, runtime.get());
  if (!arguments.force) {
    require_no_loss(request, renewal);
    target.require_blank();
  }
  if (target.is_image()) {
    // An image that the user has given a usable size keeps it.
    const bool is_sized = target.size() >= renewal.least_log_bytes();
    target.make_image(is_sized ? std::min(target.size(), renewal.log_bytes()) : renewal.log_bytes(),
                      /*preallocate=*/true);
  }
  if (target.size() >= renewal.least_log_bytes()) target.claim();
  target.keep();  // The data device may name it even if the last step fails.
  renewal.run(*target.device(), random_number());
  print_line(fmt::format(
      "{} now holds the log. The volume is back at {}, the end of its archive; any later changes "
      "are lost. Its next mount restores the data device in the background.",
      target.path(), format_time(renewal.end().time)));
  return kExitDone;
}

}  // namespace fosterfs
