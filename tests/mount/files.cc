#include "tests/mount/files.h"

#include <dirent.h>
#include <sys/fsuid.h>
#include <sys/statvfs.h>

#include <cstring>

#include "tests/mount/process.h"

namespace fosterfs::testing {
namespace {

// The finaliser of SplitMix64.
uint64_t mix(uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9;
  value = (value ^ (value >> 27)) * 0x94d049bb133111eb;
  return value ^ (value >> 31);
}

void evict_tree(const std::string& path) {
  const mode_t mode = stat_of(path).st_mode;
  if (S_ISREG(mode)) evict(open_file(path, O_RDONLY));
  if (!S_ISDIR(mode)) return;
  const std::string prefix = path + '/';
  for (const std::string& name : names_in(path)) evict_tree(prefix + name);
}

}  // namespace

FileDescriptor open_file(const std::string& path, int flags, mode_t mode) {
  FileDescriptor file(::open(path.c_str(), flags | O_CLOEXEC, mode));
  if (!file) fail_errno("cannot open {}", path);
  return file;
}

void write_at(const FileDescriptor& file, uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written =
        ::pwrite(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (written < 0) fail_errno("cannot write {} bytes at {}", bytes.size(), offset);
    bytes.remove_prefix(written);
    offset += written;
  }
}

std::string read_at(const FileDescriptor& file, uint64_t offset, size_t size) {
  std::string bytes(size, '\0');
  size_t done = 0;
  while (done < size) {
    const ssize_t count =
        ::pread(file.get(), &bytes[done], size - done, static_cast<off_t>(offset + done));
    if (count < 0) fail_errno("cannot read {} bytes at {}", size - done, offset + done);
    if (count == 0) break;
    done += count;
  }
  bytes.resize(done);
  return bytes;
}

std::string read_all(const FileDescriptor& file) {
  constexpr size_t kPiece = 64 * kKiB;
  std::string bytes;
  while (true) {
    const std::string piece = read_at(file, bytes.size(), kPiece);
    bytes += piece;
    if (piece.size() < kPiece) return bytes;
  }
}

void write_file(const std::string& path, std::string_view bytes) {
  write_at(open_file(path, O_WRONLY | O_CREAT | O_TRUNC), 0, bytes);
}

std::string read_file(const std::string& path) { return read_all(open_file(path, O_RDONLY)); }

struct stat stat_of(const std::string& path) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) != 0) fail_errno("cannot stat {}", path);
  return status;
}

struct stat stat_of(const FileDescriptor& file) {
  struct stat status{};
  check(::fstat(file.get(), &status));
  return status;
}

bool exists(const std::string& path) {
  struct stat status{};
  if (::lstat(path.c_str(), &status) == 0) return true;
  if (errno != ENOENT) fail_errno("cannot stat {}", path);
  return false;
}

std::vector<std::string> names_in(const std::string& directory) {
  dirent** entries = nullptr;
  const int count = ::scandir(directory.c_str(), &entries, nullptr, ::alphasort);
  if (count < 0) fail_errno("cannot list {}", directory);
  std::vector<std::string> names;
  for (dirent* entry : std::span(entries, count)) {
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") names.emplace_back(name);
    std::free(entry);
  }
  std::free(static_cast<void*>(entries));
  return names;
}

uint64_t free_bytes(const std::string& path) {
  struct statvfs status{};
  check(::statvfs(path.c_str(), &status));
  return status.f_bavail * status.f_frsize;
}

std::string noise(uint64_t seed, size_t size, uint64_t offset) {
  const size_t skip = offset % sizeof(uint64_t);
  std::string bytes(round_up(skip + size, sizeof(uint64_t)), '\0');
  const uint64_t first = mix(seed + 1) + offset / sizeof(uint64_t);
  for (size_t i = 0; i < bytes.size() / sizeof(uint64_t); ++i) {
    const uint64_t word = mix(first + i);
    std::memcpy(&bytes[i * sizeof word], &word, sizeof word);
  }
  return bytes.substr(skip, size);
}

void write_noise(const std::string& path, uint64_t seed, uint64_t size) {
  const FileDescriptor file = open_file(path, O_WRONLY | O_CREAT | O_TRUNC);
  for (uint64_t at = 0; at < size; at += kMiB)
    write_at(file, at, noise(seed, std::min(kMiB, size - at), at));
}

void verify_noise(const std::string& path, uint64_t seed, uint64_t size) {
  const FileDescriptor file = open_file(path, O_RDONLY);
  const auto found = static_cast<uint64_t>(stat_of(file).st_size);
  if (found != size) fail(kDamaged, "{} has {} bytes, not {}", path, found, size);
  evict(file);
  for (uint64_t at = 0; at < size; at += kMiB) {
    const size_t length = std::min(kMiB, size - at);
    if (read_at(file, at, length) != noise(seed, length, at)) {
      fail(kDamaged, "{} has wrong bytes in the {} at offset {}", path, length, at);
    }
  }
}

void evict(const FileDescriptor& file) {
  const int code = ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  if (code != 0) fail(code, "cannot evict a file: {}", describe_errno(code));
}

void verify_tree(const std::string& original, const std::string& copy) {
  evict_tree(copy);
  must_run({"diff", "--recursive", "--no-dereference", "--brief", original, copy});
}

ActingAs::ActingAs(uid_t uid, gid_t gid) {
  ::setfsgid(gid);
  ::setfsuid(uid);
}

ActingAs::~ActingAs() {
  ::setfsuid(::geteuid());
  ::setfsgid(::getegid());
}

}  // namespace fosterfs::testing
