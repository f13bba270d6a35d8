#pragma once

#include <atomic>
#include <string_view>
#include <unordered_set>

#include "src/base/ids.h"
#include "src/base/sync.h"

namespace fosterfs::posix {

// The names that a commit has changed, until the caller's cache is rid of them. A request to change
// one was made for what the name used to be: a rename would leave the old file cached under the new
// name, and a create would meet a file that it should have opened. Thread-safe.
class OutdatedNames {
 public:
  void add(InodeId directory, std::string_view name);
  void note_lookup(InodeId directory, std::string_view name);
  // Throws ESTALE, on which the kernel looks the request's names up and makes it again.
  void require_current(InodeId directory, std::string_view name) const;
  void clear();

 private:
  std::atomic<bool> any_ = false;
  mutable Mutex mutex_{LockRank::kOutdatedNames};
  std::unordered_set<uint64_t> checksums_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::posix
