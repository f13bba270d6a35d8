#include "fs/host/mount_table.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <fstream>
#include <sstream>

#include "fs/host/paths.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr const char* kMountInfo = "/proc/self/mountinfo";

// The kernel writes blanks and backslashes as a backslash and three octal digits.
std::string unescape(const std::string& field) {
  std::string text;
  for (size_t at = 0; at < field.size(); ++at) {
    if (field[at] == '\\' && field.find_first_not_of("01234567", at + 1) > at + 3 &&
        at + 3 < field.size()) {
      text += static_cast<char>(std::stoi(field.substr(at + 1, 3), nullptr, 8));
      at += 3;
    } else {
      text += field[at];
    }
  }
  return text;
}

// Fields are split at single spaces, since a name may hold other white space unescaped.
std::string next_field(std::istream& line) {
  std::string field;
  std::getline(line >> std::ws, field, ' ');
  return unescape(field);
}

// See proc_pid_mountinfo(5).
MountEntry parse_mount(const std::string& text) {
  std::istringstream line(text);
  MountEntry mount;
  unsigned major = 0;
  unsigned minor = 0;
  char colon = 0;
  line >> mount.id >> mount.parent >> major >> colon >> minor;
  mount.device = makedev(major, minor);
  mount.root = next_field(line);
  mount.mount_point = next_field(line);
  while (line && next_field(line) != "-") {
  }
  mount.type = next_field(line);
  mount.source = next_field(line);
  return mount;
}

// Asking for no attribute keeps the kernel from asking the daemon. The mount id comes anyway.
bool locate(const std::string& path, struct statx& status) {
  return ::statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, 0, &status) == 0;
}

bool holds(const MountEntry& mount, const struct statx& file) {
  if ((file.stx_mask & STATX_MNT_ID) != 0) return mount.id == file.stx_mnt_id;
  return mount.device == makedev(file.stx_dev_major, file.stx_dev_minor);
}

void unmount_through_fusermount(const std::string& mount_point) {
  std::array<std::string, 4> words{"fusermount3", "-u", "--", mount_point};
  std::array<char*, 5> argv{words[0].data(), words[1].data(), words[2].data(), words[3].data()};
  pid_t child = 0;
  if (const int code = ::posix_spawnp(&child, argv[0], nullptr, nullptr, argv.data(), environ)) {
    fail(code, "cannot run fusermount3 to unmount {}: {}", mount_point, describe_errno(code));
  }
  int status = 0;
  if (TEMP_FAILURE_RETRY(::waitpid(child, &status, 0)) < 0)
    fail_errno("cannot wait for fusermount3");
  if (status != 0) fail(EBUSY, "cannot unmount {}: it is in use, or not yours", mount_point);
}

}  // namespace

std::vector<MountEntry> list_all_mounts() {
  std::ifstream table(kMountInfo);
  if (!table) fail_errno("cannot read {}", kMountInfo);
  std::vector<MountEntry> mounts;
  for (std::string line; std::getline(table, line);) mounts.push_back(parse_mount(line));
  return mounts;
}

std::vector<MountEntry> list_mounts() {
  std::vector<MountEntry> mounts = list_all_mounts();
  std::erase_if(mounts, [](const MountEntry& mount) {
    return mount.type != kPlainType && mount.type != kTypeWithBarriers;
  });
  return mounts;
}

bool is_visible(const MountEntry& mount) {
  struct statx status{};
  return locate(mount.mount_point, status) && holds(mount, status);
}

std::optional<MountEntry> find_mount(const std::string& path) {
  struct statx status{};
  if (!locate(path, status)) fail_errno("cannot reach {}", path);
  for (MountEntry& mount : list_mounts()) {
    if (holds(mount, status)) return std::move(mount);
  }
  return std::nullopt;
}

MountEntry require_mount(const std::string& path) {
  std::optional<MountEntry> mount = find_mount(path);
  if (!mount) fail(ENOTTY, "{} is not on a mounted fosterfs volume", path);
  return std::move(*mount);
}

bool is_mount_point(const std::string& path) {
  struct statx status{};
  if (!locate(path, status)) return false;
  return std::ranges::any_of(list_mounts(), [&](const MountEntry& mount) {
    return holds(mount, status) && mount.mount_point == real_path(path);
  });
}

std::optional<std::string> fstab_source(const std::string& mount_point) {
  const char* other = ::secure_getenv("LIBMOUNT_FSTAB");
  std::ifstream table(other != nullptr ? other : "/etc/fstab");
  for (std::string text; std::getline(table, text);) {
    std::string source;
    std::string target;
    std::string type;
    std::istringstream(text) >> source >> target >> type;
    while (target.size() > 1 && target.ends_with('/')) target.pop_back();
    if (type == "fosterfs" && !source.starts_with('#') && unescape(target) == mount_point) {
      return unescape(source);
    }
  }
  return std::nullopt;
}

void unmount(const MountEntry& mount) {
  const std::optional<MountEntry> top = find_mount(mount.mount_point);
  if (!top || top->device != mount.device) {
    fail(EBUSY, "cannot unmount {}: another mount hides it", mount.mount_point);
  }
  if (::geteuid() != 0) {
    unmount_through_fusermount(mount.mount_point);
  } else if (::umount2(mount.mount_point.c_str(), UMOUNT_NOFOLLOW) != 0) {
    fail_errno("cannot unmount {}", mount.mount_point);
  }
}

}  // namespace fosterfs
