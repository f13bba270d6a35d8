// Paths on the machine that holds a volume's members.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace fosterfs {

enum class PathKind : uint8_t { kMissing, kFile, kBlockDevice, kDirectory, kOther };

// Follows symbolic links. Throws if it cannot tell, as when permission is denied.
PathKind path_kind(const std::string& path);

// Resolves the folders that exist, but keeps a last component that is a symbolic link: one like
// /dev/disk/by-id/X outlives its target's name. Throws if `path` is empty.
std::string absolute_path(const std::string& path);

// Resolves the last component too, if it exists.
std::string real_path(const std::string& path);

// These work on the text of absolute paths.
std::string parent_of(const std::string& path);
std::string name_of(const std::string& path);
std::string join_path(const std::string& folder, const std::string& rest);
// What follows `folder` in `path`: empty if they are equal, nothing if `path` lies elsewhere.
std::optional<std::string> path_below(const std::string& folder, const std::string& path);

// Whether it lies where only devices do.
bool is_device_path(const std::string& path);

// Closes a file or folder to all but its owner, where its file system allows that. Leaves devices,
// and folders that are shared as /tmp is.
void make_private(const std::string& path);

// The bytes that new files in `folder` may take. Zero if its file system is read-only, is out of
// inodes, or cannot be asked.
uint64_t room_in(const std::string& folder);

// Throws if the folder cannot be read.
std::vector<std::string> list_folder(const std::string& path);

}  // namespace fosterfs
