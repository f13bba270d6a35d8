#include "tools/commands/mkfs.h"

#include <unistd.h>

#include <list>

#include "fs/host/archive_folder.h"
#include "fs/host/signature.h"
#include "fs/host/target.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/offline/format.h"
#include "fs/posix/file_system.h"
#include "fs/volume/volume.h"
#include "src/base/error.h"
#include "tools/cli/console.h"
#include "tools/cli/listing.h"
#include "tools/members/locate.h"
#include "tools/members/offline_runtime.h"

namespace fosterfs {
namespace {

constexpr uint64_t kDefaultImageBytes = 4 * kGiB;
// For the daemon of a volume that was unmounted a moment ago.
constexpr Duration kLockWait = std::chrono::seconds(2);

uint64_t default_log_bytes(uint64_t data_bytes) {
  return std::clamp(round_down(data_bytes / 16, kMiB), 64 * kMiB, kGiB);
}

struct Paths {
  std::string data;
  std::vector<std::string> logs;
  std::string archive;

  std::vector<std::string> devices() const {
    std::vector<std::string> all{data};
    all.insert(all.end(), logs.begin(), logs.end());
    return all;
  }
};

Paths choose_paths(const MkfsArguments& arguments) {
  const std::string data = absolute_path(arguments.data);
  const bool needs_defaults = arguments.logs.empty() || arguments.archive.empty();
  if (needs_defaults && path_kind(data) == PathKind::kBlockDevice) {
    fail(EINVAL, "{} is a block device, so give both --log and --archive, on other disks", data);
  }
  std::vector<std::string> logs(arguments.logs.size());
  std::ranges::transform(arguments.logs, logs.begin(),
                         [](const auto& log) { return absolute_path(log); });
  if (logs.empty()) logs.push_back(data + kLogSuffix);
  return {data, logs,
          arguments.archive.empty() ? data + kArchiveSuffix : absolute_path(arguments.archive)};
}

void require_distinct(const Paths& paths) {
  std::vector<std::string> members;
  for (const std::string& path : paths.devices()) {
    for (const std::string& other : members) {
      if (real_path(other) != real_path(path) && !same_storage(other, path)) continue;
      fail(EINVAL, "{} and {} are the same; the data and each log need their own", other, path);
    }
    members.push_back(path);
    if (path_below(real_path(paths.archive), real_path(path))) {
      fail(EINVAL, "{} is in the place of the archive {}, which needs a folder of its own", path,
           paths.archive);
    }
  }
  members.push_back(paths.archive);
  for (const std::string& path : members) {
    if (path.size() > kMaxMemberPath) {
      fail(ENAMETOOLONG, "{}: a member's path may have at most {} bytes", path, kMaxMemberPath);
    }
  }
}

void warn_of_shared_disks(const Paths& paths, EventSink& events) {
  const std::string data = disk_of(paths.data);
  const std::string log = disk_of(paths.logs.front());
  if (paths.logs.size() > 1 && log == disk_of(paths.logs.back())) {
    events.report(Severity::kWarning, "the two logs share a disk; its loss takes both");
  }
  const std::string archive = disk_of(paths.archive);
  const char* sharing = nullptr;
  if (data == log) sharing = log == archive ? "data, log and archive" : "data and log";
  if (data != log && data == archive) sharing = "data and archive";
  if (data != log && log == archive) sharing = "log and archive";
  if (sharing == nullptr) return;
  events.report(Severity::kWarning,
                fmt::format("the {} share a disk; the volume will not survive its loss", sharing));
}

// How many bytes of `target` the member takes.
uint64_t choose_size(const MemberTarget& target, Role role, std::optional<uint64_t> asked,
                     uint64_t default_bytes, uint64_t least) {
  const bool is_new = target.is_image() && target.size() == 0;
  const uint64_t bytes = asked.value_or(is_new ? default_bytes : target.size());
  if (bytes < least) {
    fail(EINVAL, "{} is too small: the {} needs at least {}, not {}", target.path(),
         role_name(role), format_size(least), format_size(bytes));
  }
  if (!target.is_image() && bytes > target.size()) {
    fail(EINVAL, "{} is too small: it holds {}, not {}", target.path(), format_size(target.size()),
         format_size(bytes));
  }
  return round_down(bytes, kPageSize);
}

void write_volume(const Members& members, const FormatOptions& options, EventSink& events) {
  const OfflineRuntime runtime(events);
  format_volume(members, options, runtime.get().clock);
  Volume volume(members, {.cache_bytes = kMinCacheBytes}, runtime.get());
  FileSystem::format(volume.store(), {::geteuid(), ::getegid()}, runtime.get().clock);
  volume.sync();
  volume.close();
  // A volume gives up a failing device and carries on, which must not pass for success here.
  for (const MemberStatus& status : volume.status().members) {
    if (!status.problem.empty()) fail(EIO, "{} failed: {}", status.member.path, status.problem);
  }
}

class EmptyRoot final : public VolumeContent {
 public:
  explicit EmptyRoot(EventSink& events) : events_(events) {}

  void check_member(const std::string& /*path*/) const override {}
  FormatOptions defaults() const override { return {.data_bytes = kDefaultImageBytes}; }
  uint64_t least_bytes() const override { return 0; }
  void write(const Members& members, const FormatOptions& options) override {
    write_volume(members, options, events_);
  }

 private:
  EventSink& events_;
};

FormatOptions choose_options(const MkfsArguments& arguments, const VolumeContent& content) {
  FormatOptions options = content.defaults();
  options.volume = VolumeId::random();
  options.log_salt = random_number();
  if (!arguments.label.empty()) options.label = arguments.label;
  options.retain = arguments.retain.value_or(options.retain);
  options.archive_limit = arguments.archive_limit.value_or(options.archive_limit);
  return options;
}

void print_summary(const Paths& paths, const FormatOptions& options) {
  const std::string label = options.label.empty() ? "" : fmt::format(" ({})", options.label);
  print_line(fmt::format("Made volume {}{}", options.volume.to_string(), label));
  print_line(fmt::format("  data     {} ({})", paths.data, format_size(options.data_bytes)));
  for (const std::string& log : paths.logs) {
    print_line(fmt::format("  log      {} ({})", log, format_size(options.log_bytes)));
  }
  print_line(fmt::format("  archive  {}", paths.archive));
}

void print_json(const Paths& paths, const FormatOptions& options) {
  Listing listing(/*json=*/true);
  listing.field("volume", options.volume.to_string());
  listing.field("label", options.label);
  listing.table("members", {{"role"}, {"path"}, {"bytes"}});
  listing.row({role_name(Role::kData), paths.data, options.data_bytes});
  for (const std::string& log : paths.logs) {
    listing.row({role_name(Role::kLog), log, options.log_bytes});
  }
  listing.row({role_name(Role::kArchive), paths.archive, {}});
  listing.finish();
}

}  // namespace

void make_volume(const MkfsArguments& arguments, EventSink& events) {
  EmptyRoot content(events);
  make_volume(arguments, content, events);
}

void make_volume(const MkfsArguments& arguments, VolumeContent& content, EventSink& events) {
  if (arguments.label.size() > kMaxLabel) {
    fail(EINVAL, "the label has {} bytes, and may have {}", arguments.label.size(), kMaxLabel);
  }
  const Paths paths = choose_paths(arguments);
  require_distinct(paths);
  for (const std::string& path : paths.devices()) content.check_member(path);
  content.check_member(paths.archive);
  MemberTarget data(paths.data, {.lock_wait = kLockWait});
  std::list<MemberTarget> logs;
  for (const std::string& path : paths.logs)
    logs.emplace_back(path, DeviceOptions{.lock_wait = kLockWait});
  if (!arguments.force) {
    data.require_blank();
    for (const MemberTarget& log : logs) log.require_blank();
  }
  ArchiveFolder archive(paths.archive, arguments.force);
  FormatOptions options = choose_options(arguments, content);
  options.data_bytes = choose_size(data, Role::kData, arguments.size, options.data_bytes,
                                   std::max(kMinDataBytes, content.least_bytes()));
  options.log_bytes = UINT64_MAX;
  for (const MemberTarget& log : logs) {
    options.log_bytes = std::min(options.log_bytes,
                                 choose_size(log, Role::kLog, arguments.log_size,
                                             default_log_bytes(options.data_bytes), kMinLogBytes));
  }

  // What can be undone comes before what cannot.
  if (data.is_image()) data.make_image(options.data_bytes, /*preallocate=*/false);
  for (MemberTarget& log : logs) {
    if (log.is_image()) log.make_image(options.log_bytes, /*preallocate=*/true);
  }
  Members members{
      .data = data.device(), .log = logs.front().device(), .archive = archive.provide()};
  if (logs.size() > 1) members.mirrors = {logs.back().device()};
  data.claim();
  for (const MemberTarget& log : logs) log.claim();
  content.write(members, options);
  data.keep();
  for (MemberTarget& log : logs) log.keep();
  archive.keep();

  warn_of_shared_disks(paths, events);
  if (arguments.json) {
    print_json(paths, options);
  } else if (!arguments.quiet) {
    print_summary(paths, options);
  }
}

}  // namespace fosterfs
