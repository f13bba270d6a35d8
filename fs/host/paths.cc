#include "fs/host/paths.h"

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <boost/filesystem/directory.hpp>
#include <boost/filesystem/operations.hpp>

#include "src/base/error.h"

namespace fosterfs {
namespace {

namespace files = boost::filesystem;

// Absolute, and without the spare slashes and dots that would hide the last component.
files::path anchored(const std::string& path) {
  if (path.empty()) fail(EINVAL, "a path cannot be empty");
  boost::system::error_code error;
  files::path whole = path.starts_with('/') ? "/" : files::current_path(error);
  if (error) fail(error.value(), "cannot resolve {}: {}", path, error.message());
  // Boost takes a leading "//name" for a network root.
  const files::path rest = path.substr(std::min(path.find_first_not_of('/'), path.size()));
  for (const files::path& name : rest) {
    if (name != ".") whole /= name;
  }
  return whole;
}

}  // namespace

PathKind path_kind(const std::string& path) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0) {
    if (errno == ENOENT) return PathKind::kMissing;
    fail_errno("cannot reach {}", path);
  }
  if (S_ISREG(status.st_mode)) return PathKind::kFile;
  if (S_ISBLK(status.st_mode)) return PathKind::kBlockDevice;
  return S_ISDIR(status.st_mode) ? PathKind::kDirectory : PathKind::kOther;
}

std::string absolute_path(const std::string& path) {
  const files::path whole = anchored(path);
  if (!whole.has_parent_path()) return "/";
  const std::string folder = real_path(whole.parent_path().string());
  const std::string name = whole.filename().string();
  return name == ".." ? parent_of(folder) : join_path(folder, name);
}

std::string real_path(const std::string& path) {
  // Boost 1.74's canonical() never returns from a loop of links.
  const std::unique_ptr<char, void (*)(void*)> real(::realpath(anchored(path).c_str(), nullptr),
                                                    std::free);
  return real ? real.get() : absolute_path(path);
}

std::string parent_of(const std::string& path) {
  const files::path parent = files::path(path).parent_path();
  return parent.empty() ? "/" : parent.string();
}

std::string name_of(const std::string& path) { return files::path(path).filename().string(); }

std::string join_path(const std::string& folder, const std::string& rest) {
  return (files::path(folder) / rest).string();
}

std::optional<std::string> path_below(const std::string& folder, const std::string& path) {
  if (path == folder) return "";
  const std::string prefix = folder.ends_with('/') ? folder : folder + '/';
  if (!path.starts_with(prefix)) return std::nullopt;
  return path.substr(prefix.size());
}

bool is_device_path(const std::string& path) {
  return path_below("/dev", path) && !path_below("/dev/shm", path);
}

void make_private(const std::string& path) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0 || (status.st_mode & 077) == 0) return;
  if (S_ISREG(status.st_mode) || (S_ISDIR(status.st_mode) && (status.st_mode & S_ISVTX) == 0)) {
    ::chmod(path.c_str(), status.st_mode & 07700);
  }
}

uint64_t room_in(const std::string& folder) {
  struct statvfs status{};
  if (::statvfs(folder.c_str(), &status) != 0 || (status.f_flag & ST_RDONLY) != 0) return 0;
  // A file system that sets no bound gives zero for the total, and so for what is free.
  if (status.f_files != 0 && status.f_favail == 0) return 0;
  return status.f_blocks == 0 ? UINT64_MAX : uint64_t{status.f_bavail} * status.f_frsize;
}

std::vector<std::string> list_folder(const std::string& path) {
  std::vector<std::string> names;
  boost::system::error_code error;
  for (files::directory_iterator entry(path, error), end; !error && entry != end;
       entry.increment(error)) {
    names.push_back(entry->path().filename().string());
  }
  if (error) fail(error.value(), "cannot list {}: {}", path, error.message());
  return names;
}

}  // namespace fosterfs
