#pragma once

#include <deque>

#include "archive/read/part.h"

namespace fosterfs::archive {

// Deletes the files that the archive no longer needs, each once its last reader has let go of it.
// Whatever it fails to delete, the next opening finds again. Thread-safe.
class GarbageCollector {
 public:
  explicit GarbageCollector(FileStore& store) : store_(store) {}

  // For a file that nobody reads, and that need not exist.
  void discard(std::string name);
  void discard(const Run& run);
  // Call before publishing: an abandoned attempt may have had the same name.
  void spare(const std::string& name);

  // Tries up to `limit` deletions, the latest discarded first. Returns whether any succeeded.
  bool sweep(size_t limit);
  // Whether a file waits for a reader in this process, none of which keeps one for long.
  bool awaits_readers();
  // Whether a file was pinned at the last attempt. That may go on for days.
  bool has_pinned();

 private:
  struct Litter {
    std::string name;
    std::weak_ptr<const Part> readers;
    bool pinned = false;
  };

  enum class Outcome : uint8_t { kRemoved, kPinned, kStuck };

  size_t size();
  Outcome remove_one();

  FileStore& store_;
  Mutex mutex_{LockRank::kGarbage};  // held during a deletion, so that spare() cannot overtake it
  std::deque<Litter> litter_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
