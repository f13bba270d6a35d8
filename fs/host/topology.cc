#include "fs/host/topology.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <optional>

#include "fs/host/paths.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {
namespace {

constexpr const char* kBlockFolder = "/sys/block";
// Loop devices can be stacked, and a renamed file can make the stack look endless.
constexpr size_t kMaxLoopDepth = 8;

std::optional<struct stat> stat_of(const std::string& path) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0) return std::nullopt;
  return status;
}

// Empty if there is no such attribute.
std::string read_attribute(const std::string& path) {
  const FileDescriptor fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::array<char, PATH_MAX> text{};
  const ssize_t length = fd ? ::read(fd.get(), text.data(), text.size()) : 0;
  return length > 0 ? std::string(text.data(), static_cast<size_t>(length) - 1) : "";
}

std::string sysfs_folder(dev_t device) {
  return fmt::format("/sys/dev/block/{}:{}", major(device), minor(device));
}

// The folder of the disk, if `device` is a partition.
std::string disk_folder(dev_t device) {
  const std::string folder = real_path(sysfs_folder(device));
  return stat_of(folder + "/partition") ? parent_of(folder) : folder;
}

std::string backing_file(const std::string& folder) {
  return read_attribute(folder + "/loop/backing_file");
}

// Empty unless `path` is a loop device over the whole of a file.
std::string whole_backing_file(const std::string& path) {
  const auto status = stat_of(path);
  if (!status || !S_ISBLK(status->st_mode)) return "";
  const std::string folder = sysfs_folder(status->st_rdev);
  const bool whole = read_attribute(folder + "/loop/offset") == "0" &&
                     read_attribute(folder + "/loop/sizelimit") == "0";
  return whole ? backing_file(folder) : "";
}

std::optional<struct stat> stat_through_loop(const std::string& path) {
  const auto file = stat_of(whole_backing_file(path));
  return file ? file : stat_of(path);
}

bool same_node(const struct stat& a, const struct stat& b) {
  if (S_ISBLK(a.st_mode) && S_ISBLK(b.st_mode)) return a.st_rdev == b.st_rdev;
  return a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

dev_t device_holding(std::string path) {
  auto status = stat_of(path);
  while (!status && path != "/") {
    path = parent_of(path);
    status = stat_of(path);
  }
  if (!status) return 0;
  return S_ISBLK(status->st_mode) ? status->st_rdev : status->st_dev;
}

}  // namespace

bool same_storage(const std::string& a, const std::string& b) {
  const auto first = stat_through_loop(a);
  const auto second = stat_through_loop(b);
  return first && second && same_node(*first, *second);
}

std::vector<std::string> loop_aliases(const std::string& path) {
  const auto self = stat_of(path);
  if (!self || !stat_of(kBlockFolder)) return {};
  std::vector<std::string> candidates = {whole_backing_file(path)};
  for (const std::string& name : list_folder(kBlockFolder)) {
    if (name.starts_with("loop")) candidates.push_back("/dev/" + name);
  }
  std::erase_if(candidates, [&](const std::string& candidate) {
    const auto other = stat_of(candidate);
    return !other || same_node(*self, *other) || !same_storage(path, candidate);
  });
  return candidates;
}

std::vector<dev_t> devices_under(const std::string& path) {
  std::vector<dev_t> devices = {device_holding(real_path(path))};
  while (devices.size() <= kMaxLoopDepth) {
    const std::string file = backing_file(disk_folder(devices.back()));
    if (file.empty()) break;
    devices.push_back(device_holding(file));
  }
  return devices;
}

std::vector<std::string> list_block_devices() {
  constexpr const char* kClassFolder = "/sys/class/block";
  std::vector<std::string> devices;
  if (!stat_of(kClassFolder)) return devices;
  for (std::string name : list_folder(kClassFolder)) {
    const std::string folder = join_path(kClassFolder, name);
    if (name.starts_with("sr") || name.starts_with("fd")) continue;
    try {
      if (read_attribute(folder + "/size") == "0" || !list_folder(folder + "/holders").empty()) {
        continue;
      }
    } catch (const Error&) {
      continue;  // It has just gone.
    }
    std::ranges::replace(name, '!', '/');
    const std::string mapped = read_attribute(folder + "/dm/name");
    devices.push_back(mapped.empty() ? "/dev/" + name : "/dev/mapper/" + mapped);
  }
  return devices;
}

std::string disk_of(const std::string& path) {
  return name_of(disk_folder(devices_under(path).back()));
}

}  // namespace fosterfs
