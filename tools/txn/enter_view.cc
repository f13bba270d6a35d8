#include "tools/txn/enter_view.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <map>

#include "fs/fuse/txn_frame.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {
namespace {

void write_setting(const char* path, const std::string& text) {
  const FileDescriptor file(::open(path, O_WRONLY | O_CLOEXEC));
  if (!file || ::write(file.get(), text.data(), text.size()) < 0)
    fail_errno("cannot write {}", path);
}

void leave_namespace() {
  const uid_t user = ::geteuid();
  const gid_t group = ::getegid();
  if (::unshare(CLONE_NEWNS) != 0) {
    // Root would lose its rights over others' files there, and so behave differently.
    if (user == 0) fail_errno("cannot make a mount namespace");
    if (::unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0) fail_errno("cannot make a user namespace");
    write_setting("/proc/self/setgroups", "deny");
    write_setting("/proc/self/uid_map", fmt::format("{0} {0} 1", user));
    write_setting("/proc/self/gid_map", fmt::format("{0} {0} 1", group));
  }
  // Mounts and unmounts outside still show in here, and none of these shows outside.
  if (::mount(nullptr, "/", nullptr, MS_REC | MS_SLAVE, nullptr) != 0) {
    fail_errno("cannot make the mount namespace private");
  }
}

FileDescriptor copy_of(const std::string& path, unsigned flags = 0) {
  FileDescriptor copy(::open_tree(AT_FDCWD, path.c_str(), OPEN_TREE_CLONE | O_CLOEXEC | flags));
  if (!copy) fail_errno("cannot mount {} again", path);
  return copy;
}

// Returns whether it succeeded, and else leaves errno.
bool restrict_mount(int directory, const char* path, uint64_t restrictions) {
  mount_attr attributes{.attr_set = restrictions};
  return ::mount_setattr(directory, path, AT_EMPTY_PATH, &attributes, sizeof attributes) == 0;
}

uint64_t restrictions_of(const std::string& mount_point) {
  struct statvfs status{};
  if (::statvfs(mount_point.c_str(), &status) != 0) fail_errno("cannot examine {}", mount_point);
  const auto if_set = [&](uint64_t flag, uint64_t restriction) {
    return (status.f_flag & flag) != 0 ? restriction : 0;
  };
  return if_set(ST_RDONLY, MOUNT_ATTR_RDONLY) | if_set(ST_NOSUID, MOUNT_ATTR_NOSUID) |
         if_set(ST_NODEV, MOUNT_ATTR_NODEV) | if_set(ST_NOEXEC, MOUNT_ATTR_NOEXEC);
}

FileDescriptor part_of_view(const std::string& view, const MountEntry& shown) {
  FileDescriptor copy = copy_of(view + shown.root);
  if (!restrict_mount(copy.get(), "", restrictions_of(shown.mount_point))) {
    fail_errno("cannot keep the options of {}", shown.mount_point);
  }
  return copy;
}

// By mount point, and so each after those above it. Other file systems that are mounted in the
// volume would be hidden by the view, so they are mounted again. What is to be covered becomes
// read-only.
std::map<std::string, FileDescriptor> plan_mounts(dev_t volume, const std::string& view) {
  const std::vector<MountEntry> table = list_all_mounts();
  std::map<std::string, FileDescriptor> plan;
  std::map<uint64_t, std::string> covered;
  for (const MountEntry& mount : table) {
    const bool is_view = mount.root.starts_with(fmt::format("/{}", kViewPrefix));
    if (mount.device != volume || is_view || !is_visible(mount)) continue;
    plan[mount.mount_point] = part_of_view(view, mount);
    covered[mount.id] = mount.mount_point;
  }
  for (const MountEntry& mount : table) {
    if (covered.contains(mount.parent) && !plan.contains(mount.mount_point) &&
        ::access(mount.mount_point.c_str(), F_OK) == 0) {
      plan[mount.mount_point] = copy_of(mount.mount_point, AT_RECURSIVE);
    }
  }
  // The kernel takes a cover away if another commit moves the directory beneath it.
  for (const auto& [id, point] : covered) {
    if (!restrict_mount(AT_FDCWD, point.c_str(), MOUNT_ATTR_RDONLY)) {
      fail_errno("cannot protect {}", point);
    }
  }
  return plan;
}

}  // namespace

void enter_view(const MountEntry& top, const std::string& view) {
  leave_namespace();
  const std::map<std::string, FileDescriptor> plan = plan_mounts(top.device, view);
  if (!plan.contains(top.mount_point)) fail(ENOENT, "{} is no longer mounted", top.mount_point);

  std::array<char, PATH_MAX> directory{};
  const bool has_path = ::getcwd(directory.data(), directory.size()) != nullptr;
  bool on_volume = find_mount(".").value_or(MountEntry{}).device == top.device;
  for (const auto& [point, copy] : plan) {
    if (::move_mount(copy.get(), "", AT_FDCWD, point.c_str(), MOVE_MOUNT_F_EMPTY_PATH) != 0) {
      fail_errno("cannot mount the transaction on {}", point);
    }
    on_volume |= std::string_view(directory.data()).starts_with(point);
  }
  if ((!has_path || ::chdir(directory.data()) != 0) && on_volume) {
    fail(ENOENT, "cannot find the working directory in the transaction");
  }
}

}  // namespace fosterfs
