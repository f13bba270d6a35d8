#include "tools/mount/options.h"

#include <unistd.h>

#include <array>

#include "fs/host/paths.h"
#include "fs/host/text.h"
#include "fs/txn/format.h"
#include "src/base/error.h"
#include "tools/cli/suggestion.h"
#include "tools/cli/units.h"
#include "tools/members/identity.h"

namespace fosterfs {
namespace {

constexpr Duration kMaxArchivePatience = std::chrono::seconds(10);

std::vector<std::string> split_options(const std::string& list) {
  std::vector<std::string> options(1);
  bool quoted = false;
  for (size_t at = 0; at < list.size(); ++at) {
    if (list[at] == '\\' && at + 1 < list.size()) {
      options.back() += list[++at];
    } else if (list[at] == '"') {
      quoted = !quoted;
    } else if (list[at] == ',' && !quoted) {
      options.emplace_back();
    } else {
      options.back() += list[at];
    }
  }
  if (quoted) fail(EINVAL, "the options '{}' lack a closing quote", list);
  std::erase(options, "");
  return options;
}

void set_cache(const std::string& value, MountPlan& plan) {
  const uint64_t bytes = parse_size(value, "cache");
  const auto memory = static_cast<uint64_t>(::sysconf(_SC_PHYS_PAGES) * ::sysconf(_SC_PAGESIZE));
  if (bytes < kMinCacheBytes || bytes > memory) {
    fail(EINVAL, "cache={} must be between {} and this machine's memory, {}", value,
         format_size(kMinCacheBytes), format_size(memory));
  }
  plan.volume.cache_bytes = bytes;
}

void set_recovery(const std::string& value, MountPlan& plan) {
  if (value != "instant" && value != "eager") {
    fail(EINVAL, "recovery={} is neither instant nor eager", value);
  }
  plan.volume.eager_recovery = value == "eager";
}

void set_warm(const std::string& value, MountPlan& plan) {
  if (value != "on" && value != "off") fail(EINVAL, "warm={} is neither on nor off", value);
  plan.volume.warm_restart = value == "on";
}

void set_io_timeout(const std::string& value, MountPlan& plan) {
  const Duration timeout = parse_duration(value, "io_timeout");
  if (timeout < std::chrono::milliseconds(100) || timeout > std::chrono::hours(24)) {
    fail(EINVAL, "io_timeout={} must be between 100ms and 24h", value);
  }
  plan.members.io_timeout = timeout;
}

void set_log(const std::string& value, MountPlan& plan) { plan.members.log = absolute_path(value); }

void set_archive(const std::string& value, MountPlan& plan) {
  plan.members.archive = absolute_path(value);
}

void set_spare(const std::string& value, MountPlan& plan) { plan.spare = absolute_path(value); }

void set_notify(const std::string& value, MountPlan& plan) {
  plan.notify = absolute_path(value);
  if (path_below(plan.session.mount_point, real_path(plan.notify))) {
    fail(EINVAL, "notify={} lies in the volume that it is to tell of; keep it elsewhere", value);
  }
}

void set_at(const std::string& value, MountPlan& plan) { plan.at = value; }

struct Setting {
  std::string_view name;
  void (*set)(const std::string& value, MountPlan& plan);
};

constexpr std::array kSettings = {
    Setting{"at", set_at},
    Setting{"cache", set_cache},
    Setting{"recovery", set_recovery},
    Setting{"log", set_log},
    Setting{"archive", set_archive},
    Setting{"io_timeout", set_io_timeout},
    Setting{"warm", set_warm},
    Setting{"spare", set_spare},
    Setting{"notify", set_notify},
};

// Returns false for an unknown option.
bool apply_option(const std::string& option, MountPlan& plan) {
  const std::string name = option.substr(0, option.find('='));
  if (option == "remount") return plan.remount = true;
  for (const Setting& setting : kSettings) {
    if (setting.name != name) continue;
    if (option.size() <= name.size() + 1) fail(EINVAL, "the option {} needs a value", name);
    setting.set(option.substr(name.size() + 1), plan);
    plan.fixed_at_mount.push_back(option);
    return true;
  }
  if (option == "noarchive" || option == "nodata" || is_atime_option(option)) {
    plan.fixed_at_mount.push_back(option);
  }
  if (option == "nodata") return plan.members.without_data = true;
  if (option == "nolog") return plan.members.without_log = true;
  if (option == "noarchive") return plan.members.without_archive = true;
  return apply_mount_option(option, plan.session);
}

[[noreturn]] void refuse_unknown(const std::string& option) {
  std::vector<std::string> known = {"noarchive", "nodata", "nolog", "remount"};
  for (const Setting& setting : kSettings) known.emplace_back(setting.name);
  for (const std::string_view name : usual_mount_options()) known.emplace_back(name);
  const std::string hint = suggestion(option.substr(0, option.find('=')), known);
  fail(EINVAL, "unknown option '{}'; {}", option,
       hint.empty() ? "mount.fosterfs --help lists the options" : hint);
}

}  // namespace

MountPlan plan_mount(const MountArguments& arguments) {
  MountPlan plan;
  plan.members.member = resolve_member(arguments.member);
  plan.session.source = plan.members.member;
  plan.session.mount_point = real_path(arguments.mount_point);
  for (const std::string& list : arguments.option_lists) {
    for (const std::string& option : split_options(list)) {
      if (!apply_option(option, plan) && !arguments.sloppy) refuse_unknown(option);
    }
  }
  if (plan.members.without_data && (plan.members.without_log || plan.members.without_archive)) {
    fail(EINVAL,
         "nodata needs the log and the archive, so it goes with neither nolog nor noarchive");
  }
  plan.volume.patience = std::min(plan.members.io_timeout, kMaxArchivePatience);
  if (!plan.at.empty() || plan.members.without_log) plan.session.read_only = true;
  plan.volume.find_refs = txn::data_refs;
  plan.volume.read_only = plan.session.read_only;
  return plan;
}

}  // namespace fosterfs
