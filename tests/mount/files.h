// System calls for tests. Every helper throws Error when one fails.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <string>
#include <vector>

#include "src/base/bytes.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"

namespace fosterfs::testing {

// Passes on the result of a system call that must succeed.
template <typename Result>
Result check(Result result, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  if (result < 0) fail_errno("the call at {}:{} failed", file, line);
  return result;
}

// The errno of a system call that failed, or zero.
inline int errno_of(long result) { return result < 0 ? errno : 0; }

FileDescriptor open_file(const std::string& path, int flags, mode_t mode = 0644);
void write_at(const FileDescriptor& file, uint64_t offset, std::string_view bytes);
// Fewer bytes only at the end of the file.
std::string read_at(const FileDescriptor& file, uint64_t offset, size_t size);
std::string read_all(const FileDescriptor& file);
void write_file(const std::string& path, std::string_view bytes);
std::string read_file(const std::string& path);

// Does not follow a symbolic link.
struct stat stat_of(const std::string& path);
struct stat stat_of(const FileDescriptor& file);
bool exists(const std::string& path);
// Sorted, without "." and "..".
std::vector<std::string> names_in(const std::string& directory);
uint64_t free_bytes(const std::string& path);

// Incompressible bytes that depend only on the seed and their offset.
std::string noise(uint64_t seed, size_t size, uint64_t offset = 0);
void write_noise(const std::string& path, uint64_t seed, uint64_t size);
// Throws unless the daemon, not the kernel's cache, returns exactly what write_noise wrote.
void verify_noise(const std::string& path, uint64_t seed, uint64_t size);

// Drops the kernel's copy of a file's contents.
void evict(const FileDescriptor& file);
// Throws unless both trees hold the same names, links and bytes. Evicts those of `copy` first.
void verify_tree(const std::string& original, const std::string& copy);

// While it lives, this thread touches files as another user. Needs root.
class ActingAs {
 public:
  ActingAs(uid_t uid, gid_t gid);
  ActingAs(const ActingAs&) = delete;
  ActingAs& operator=(const ActingAs&) = delete;
  ~ActingAs();
};

}  // namespace fosterfs::testing
