#include "tools/commands/status.h"

#include <algorithm>
#include <array>
#include <thread>

#include "fs/control/client.h"
#include "fs/host/child_call.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/txn/committed_store.h"
#include "fs/volume/volume.h"
#include "src/io/file_device.h"
#include "src/io/system_clock.h"
#include "tools/cli/console.h"
#include "tools/cli/progress.h"
#include "tools/commands/mounted_volumes.h"
#include "tools/commands/renew_log.h"
#include "tools/members/archives.h"
#include "tools/members/mounted_mark.h"
#include "tools/members/offline_runtime.h"
#include "tools/members/open.h"

namespace fosterfs {
namespace {

constexpr Duration kDaemonPatience = std::chrono::seconds(10);
// The status of a mounted volume is due within a second, and is needed most when a disk hangs.
constexpr Duration kMemberPatience = std::chrono::milliseconds(400);
constexpr Duration kMountedHistoryPatience = std::chrono::milliseconds(800);
constexpr Duration kUnmountedHistoryPatience = std::chrono::seconds(10);
constexpr Duration kPollInterval = std::chrono::milliseconds(20);

bool is_on_mount(const std::string& path) {
  try {
    return find_mount(path).has_value();
  } catch (const Error& error) {
    if (error.code() == ENOENT) return false;  // It may be a data image that is gone.
    throw;
  }
}

// The report tells what the volume would warn of.
struct IgnoredEvents final : EventSink {
  void report(Severity /*severity*/, const std::string& /*message*/) override {}
};

StatusReport open_and_look(const MemberRequest& target, EventSink& events) {
  IgnoredEvents ignored;
  const OfflineRuntime runtime(ignored);
  Volume volume(open_members(target, {.read_only = true}, events),
                {.cache_bytes = kMinCacheBytes, .read_only = true, .warm_restart = false},
                runtime.get());
  return {.volume = volume.status(),
          .transactions_pending = txn::CommittedStore(volume.store()).unfinished()};
}

// None unless the archive is all that kept the volume from opening.
std::optional<StatusReport> look_without_archive(MemberRequest target, const Error& cause) try {
  IgnoredEvents ignored;
  target.without_archive = true;
  StatusReport report = open_and_look(target, ignored);
  const MemberStatus& data = report.member(Role::kData);
  if (data.member.state != MemberState::kCurrent || !data.problem.empty()) return std::nullopt;
  report.volume.members.back().problem = cause.what();
  return report;
} catch (const Error&) {
  return std::nullopt;
}

// The list in the superblock of the named member is all there is to go by.
FoundMembers find_survivors(MemberRequest target, const Superblock& named) {
  const FoundLog hints{.path = target.member, .superblock = named, .named = named};
  try {
    return locate_members(target, hints);
  } catch (const Error& error) {
    if (!means_data_is_lost(error.code())) throw;
    target.without_archive = true;
    return locate_members(target, hints);
  }
}

std::optional<std::string> try_renewal(const std::string& data_path) try {
  IgnoredEvents ignored;
  return foresee_renewal(data_path, ignored);
} catch (const Error&) {
  return std::nullopt;
}

StatusReport report_lost_log(const MemberRequest& target, const Error& cause) {
  const Superblock named = peek_superblock(target.member, target.io_timeout);
  const FoundMembers found = find_survivors(target, named);
  VolumeStatus volume{.state = VolumeState::kFailed, .volume = named.volume, .label = named.label};
  for (const Member& member : named.members) {
    MemberStatus status{member};
    const std::string& path = member.role == Role::kData ? found.data : found.archive;
    if (member.role == Role::kLog || path.empty()) {
      status.member.state = MemberState::kFailed;
      status.problem = member.role == Role::kLog ? cause.what() : "it is missing or unusable";
    } else {
      status.member.path = path;
    }
    volume.members.push_back(std::move(status));
  }
  return {.volume = volume,
          .renewal_loss = found.data.empty() ? std::nullopt : try_renewal(found.data)};
}

// A volume that would not mount has a status too, unless the user has named a wrong member.
StatusReport read_unmounted(const MemberRequest& target, EventSink& events) {
  try {
    return open_and_look(target, events);
  } catch (const Error& error) {
    const bool guided = !target.log.empty() || !target.archive.empty();
    if (guided || !means_data_is_lost(error.code())) throw;
    // A log that is older than its archive is the one at fault.
    if (error.code() != ESTALE) {
      if (auto report = look_without_archive(target, error)) return std::move(*report);
    }
    if (error.code() != kDamaged || !is_member_device(target.member)) throw;
    return report_lost_log(target, error);
  }
}

// A daemon may outlive its log, and then its mount has a better way out than a restore.
void require_unused(const MemberRequest& target, const Error& cause) try {
  open_device(target.member, {.read_only = true, .io_timeout = target.io_timeout});
} catch (const Error& error) {
  if (error.code() != EBUSY) throw;
  fail(cause.code(), "{} is in use, but its log is gone; ask for the status of its mount point",
       target.member);
}

StatusReport ask_mount(const MountEntry& mount) {
  MountAnswer answer = ask_mounts({mount}, kDaemonPatience).front();
  if (answer.error) throw Error(answer.error->kind(), answer.error->code(), answer.error->what());
  return std::move(*answer.report);
}

// Reading a member tells best which volume it belongs to. If that hangs, its path must do.
std::optional<StatusReport> ask_about_hung_member(const MemberRequest& target) {
  const std::vector<MountEntry> mounts = list_mounts();
  if (mounts.empty()) return std::nullopt;
  const auto read_members = [&] {
    try {
      return locate_log(target).path;
    } catch (const Error& error) {
      return std::string(error.what());
    }
  };
  if (ChildCall(read_members).await(Deadline(kMemberPatience))) return std::nullopt;
  const auto is_named = [&](const MemberStatus& one) { return one.member.path == target.member; };
  // The first round is short, because another mount may hang too.
  for (const Duration patience : {kMemberPatience, kSurveyPatience}) {
    for (MountAnswer& answer : ask_mounts(mounts, patience)) {
      if (answer.report && std::ranges::any_of(answer.report->volume.members, is_named)) {
        return std::move(answer.report);
      }
    }
  }
  return std::nullopt;
}

StatusReport ask_or_read(const MemberRequest& target, EventSink& events) {
  if (std::ranges::count(list_mounts(), target.member, &MountEntry::mount_point) != 0) {
    if (const std::optional<MountEntry> mount = find_mount(target.member)) return ask_mount(*mount);
  }
  if (auto report = ask_about_hung_member(target)) return std::move(*report);
  // An image may be stored in another fosterfs volume, so being on a mount does not tell.
  if (is_on_mount(target.member) && !is_member_device(target.member)) {
    return ask_mount(require_mount(target.member));
  }
  if (path_kind(target.member) == PathKind::kDirectory) {
    fail(ENOTTY, "{} is not on a mounted fosterfs volume{}", target.member,
         is_archive(target.member) ? "; for an archive, use `fosterfs archive list`" : "");
  }
  std::string log;
  try {
    log = locate_log(target).path;
  } catch (const Error& error) {
    const bool lost = target.log.empty() && means_data_is_lost(error.code());
    if (!lost || error.code() == ESTALE || !is_member_device(target.member)) throw;
    require_unused(target, error);
    return report_lost_log(target, error);
  }
  const auto mount = find_serving_mount(log);
  return mount ? ask_mount(*mount) : read_unmounted(target, events);
}

}  // namespace

StatusReport find_status(const MemberRequest& target, EventSink& events) {
  const Deadline due(kMountedHistoryPatience);
  StatusReport report = ask_or_read(target, events);
  add_histories(std::array{&report},
                Deadline(report.daemon ? std::max(due.left(), kMountedHistoryPatience / 4)
                                       : kUnmountedHistoryPatience));
  return report;
}

StatusReport look_at_unmounted(const MemberRequest& target) {
  IgnoredEvents ignored;
  return open_and_look(target, ignored);
}

StatusReport follow_daemon(const std::string& mount_point, StatusReport report,
                           const char* activity, WorkProgress progress) {
  const SystemClock clock;
  ProgressMeter meter(activity, clock, output_is_terminal());
  try {
    while (const std::optional<VolumeStatus::Seed> now = progress(report)) {
      print(meter.update(now->done_bytes, now->total_bytes));
      std::this_thread::sleep_for(kPollInterval);
      report = ask_daemon(mount_point);
    }
  } catch (const Error&) {
    print(meter.finish());
    throw;
  }
  print(meter.finish());
  return report;
}

}  // namespace fosterfs
