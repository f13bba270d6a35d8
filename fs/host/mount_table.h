// Mounted fosterfs volumes, as the kernel lists them. Works even when a daemon has died.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace fosterfs {

inline constexpr const char* kPlainType = "fuse.fosterfs";
inline constexpr const char* kTypeWithBarriers = "fuseblk.fosterfs";

struct MountEntry {
  std::string mount_point;
  std::string source;   // SessionOptions::source.
  dev_t device = 0;     // The st_dev of its files.
  uint64_t id = 0;      // Tells bind mounts of one volume apart.
  uint64_t parent = 0;  // The id of the mount that holds the mount point.
  std::string root;     // The directory that it shows, from the root of its file system.
  std::string type;
};

std::vector<MountEntry> list_mounts();
// Those of other kinds of file system too.
std::vector<MountEntry> list_all_mounts();
// False if another mount hides it, or its mount point is out of the caller's reach.
bool is_visible(const MountEntry& mount);

// The fosterfs mount that holds `path`, or nothing if another kind of file system does. Throws if
// `path` cannot be reached.
std::optional<MountEntry> find_mount(const std::string& path);
// The same, but throws ENOTTY in place of nothing.
MountEntry require_mount(const std::string& path);

// Whether `path` leads, through any links, to where a fosterfs volume or a part of one is mounted.
bool is_mount_point(const std::string& path);

// The source in the fosterfs line that fstab(5) has for `mount_point`, if it has one. Like
// mount(8), it heeds LIBMOUNT_FSTAB.
std::optional<std::string> fstab_source(const std::string& mount_point);

// Unmounts, through fusermount3 unless root. Does not wait for the daemon to exit. Throws if the
// mount is in use or belongs to someone else.
void unmount(const MountEntry& mount);

}  // namespace fosterfs
