#include <sys/mount.h>

#include <algorithm>
#include <array>

#include "fs/fuse/session.h"

namespace fosterfs {
namespace {

using namespace std::string_view_literals;

// Of a pair, the later one wins.
struct KernelFlag {
  std::string_view name;
  unsigned long bit;
  bool sets;
};
constexpr std::array kKernelFlags{
    KernelFlag{"suid", MS_NOSUID, false},       KernelFlag{"nosuid", MS_NOSUID, true},
    KernelFlag{"dev", MS_NODEV, false},         KernelFlag{"nodev", MS_NODEV, true},
    KernelFlag{"exec", MS_NOEXEC, false},       KernelFlag{"noexec", MS_NOEXEC, true},
    KernelFlag{"async", MS_SYNCHRONOUS, false}, KernelFlag{"sync", MS_SYNCHRONOUS, true},
    KernelFlag{"dirsync", MS_DIRSYNC, true}};

constexpr std::array kAtimeOptions{"noatime"sv,  "strictatime"sv,   "norelatime"sv, "atime"sv,
                                   "relatime"sv, "nostrictatime"sv, "diratime"sv,   "nodiratime"sv};

// These speak to mount(8) or systemd, or ask for what holds anyway.
constexpr std::array kWithoutEffect{
    "defaults"sv, "auto"sv,      "noauto"sv, "nofail"sv,   "_netdev"sv,    "user"sv,
    "nouser"sv,   "users"sv,     "owner"sv,  "group"sv,    "lazytime"sv,   "nolazytime"sv,
    "silent"sv,   "loud"sv,      "nomand"sv, "iversion"sv, "noiversion"sv, "default_permissions"sv,
    "acl"sv,      "user_xattr"sv};
// For a remount, mount(8) repeats the last three from the mount table.
constexpr std::array kPrefixesWithoutEffect{"x-"sv,       "X-"sv,        "comment="sv, "user="sv,
                                            "user_id="sv, "group_id="sv, "blksize="sv};

// FUSE leaves access times to the daemon.
void apply_atime_option(std::string_view option, FileSystemOptions& options) {
  if (option == "noatime") {
    options.atime = AtimePolicy::kNever;
  } else if (option == "strictatime" || option == "norelatime") {
    options.atime = AtimePolicy::kStrict;
  } else if (option == "diratime" || option == "nodiratime") {
    options.directory_atime = option == "diratime";
  } else {
    options.atime = AtimePolicy::kRelative;
  }
}

bool has_no_effect(std::string_view option) {
  return std::ranges::count(kWithoutEffect, option) != 0 ||
         std::ranges::any_of(kPrefixesWithoutEffect,
                             [&](std::string_view prefix) { return option.starts_with(prefix); });
}

}  // namespace

bool apply_mount_option(std::string_view option, SessionOptions& options) {
  if (option == "ro" || option == "rw") {
    options.read_only = option == "ro";
  } else if (option == "allow_other") {
    options.allow_other = true;
  } else if (option == "fuseblk" || option == "nofuseblk") {
    options.fuseblk = option == "fuseblk";
  } else if (std::ranges::count(kKernelFlags, option, &KernelFlag::name) != 0) {
    options.kernel_flags.emplace_back(option);
  } else if (is_atime_option(option)) {
    apply_atime_option(option, options.file_system);
  } else {
    return has_no_effect(option);
  }
  return true;
}

bool is_atime_option(std::string_view option) {
  return std::ranges::count(kAtimeOptions, option) != 0;
}

std::vector<std::string_view> usual_mount_options() {
  std::vector<std::string_view> names{"ro", "rw", "allow_other", "fuseblk", "nofuseblk"};
  for (const KernelFlag& flag : kKernelFlags) names.push_back(flag.name);
  names.insert(names.end(), kAtimeOptions.begin(), kAtimeOptions.end());
  names.insert(names.end(), kWithoutEffect.begin(), kWithoutEffect.end());
  return names;
}

unsigned long enforced_flags(const SessionOptions& options) {
  unsigned long bits = options.read_only ? MS_RDONLY : 0;
  for (const std::string& name : options.kernel_flags) {
    const KernelFlag& flag = *std::ranges::find(kKernelFlags, name, &KernelFlag::name);
    bits = flag.sets ? bits | flag.bit : bits & ~flag.bit;
  }
  return bits;
}

}  // namespace fosterfs
