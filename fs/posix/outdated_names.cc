#include "fs/posix/outdated_names.h"

#include "src/base/checksum.h"
#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

uint64_t checksum_of(InodeId directory, std::string_view name) {
  return checksum(as_bytes(name), directory.value());
}

}  // namespace

void OutdatedNames::add(InodeId directory, std::string_view name) {
  const MutexLock lock(mutex_);
  checksums_.insert(checksum_of(directory, name));
  any_ = true;
}

void OutdatedNames::note_lookup(InodeId directory, std::string_view name) {
  if (!any_) return;
  const MutexLock lock(mutex_);
  checksums_.erase(checksum_of(directory, name));
}

void OutdatedNames::require_current(InodeId directory, std::string_view name) const {
  if (!any_) return;
  const MutexLock lock(mutex_);
  if (checksums_.contains(checksum_of(directory, name))) {
    fail(ESTALE, "a commit has just changed the name in directory inode {}", directory);
  }
}

void OutdatedNames::clear() {
  const MutexLock lock(mutex_);
  checksums_ = std::unordered_set<uint64_t>();
  any_ = false;
}

}  // namespace fosterfs::posix
