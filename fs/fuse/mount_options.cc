#include <algorithm>
#include <array>

#include "fs/fuse/session.h"

namespace fosterfs {
namespace {

using namespace std::string_view_literals;

// libfuse hands these to the kernel. Of a pair, the later one wins.
constexpr std::array kKernelFlags{"suid"sv,   "nosuid"sv, "dev"sv,   "nodev"sv,  "exec"sv,
                                  "noexec"sv, "sync"sv,   "async"sv, "dirsync"sv};

// These speak to mount(8) or systemd, or ask for what holds anyway.
constexpr std::array kWithoutEffect{
    "defaults"sv, "auto"sv,  "noauto"sv, "nofail"sv,   "_netdev"sv,    "user"sv,
    "nouser"sv,   "users"sv, "owner"sv,  "group"sv,    "lazytime"sv,   "nolazytime"sv,
    "silent"sv,   "loud"sv,  "nomand"sv, "iversion"sv, "noiversion"sv, "default_permissions"sv};
constexpr std::array kPrefixesWithoutEffect{"x-"sv, "X-"sv, "comment="sv, "user="sv};

// FUSE leaves access times to the daemon.
bool apply_atime_option(std::string_view option, FileSystemOptions& options) {
  if (option == "noatime") {
    options.atime = AtimePolicy::kNever;
  } else if (option == "strictatime" || option == "norelatime") {
    options.atime = AtimePolicy::kStrict;
  } else if (option == "atime" || option == "relatime" || option == "nostrictatime") {
    options.atime = AtimePolicy::kRelative;
  } else if (option == "diratime" || option == "nodiratime") {
    options.directory_atime = option == "diratime";
  } else {
    return false;
  }
  return true;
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
  } else if (std::ranges::count(kKernelFlags, option) != 0) {
    options.kernel_flags.emplace_back(option);
  } else {
    return apply_atime_option(option, options.file_system) || has_no_effect(option);
  }
  return true;
}

}  // namespace fosterfs
