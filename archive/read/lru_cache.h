#pragma once

#include <absl/container/flat_hash_map.h>

#include <list>
#include <memory>

#include "src/base/sync.h"

namespace fosterfs::archive {

// A part's serial number, and an offset in it.
using CacheKey = std::pair<uint64_t, uint64_t>;

// Keeps the most recently used values, up to a total cost. Thread-safe.
template <typename Value>
class LruCache {
 public:
  using Pointer = std::shared_ptr<const Value>;

  explicit LruCache(size_t capacity) : capacity_(capacity) {}

  // Null on a miss.
  Pointer find(CacheKey key) {
    const MutexLock lock(mutex_);
    const auto found = index_.find(key);
    if (found == index_.end()) return nullptr;
    entries_.splice(entries_.begin(), entries_, found->second);
    return found->second->value;
  }

  // The newest value is kept even if it alone exceeds the capacity.
  void insert(CacheKey key, Pointer value, size_t cost) {
    Entries dropped;  // destroyed after the lock is released, since that may close a file
    const MutexLock lock(mutex_);
    if (index_.contains(key)) return;
    while (!entries_.empty() && used_ + cost > capacity_) drop(std::prev(entries_.end()), dropped);
    entries_.push_front({key, std::move(value), cost});
    index_.emplace(key, entries_.begin());
    used_ += cost;
  }

  void erase(CacheKey key) {
    Entries dropped;
    const MutexLock lock(mutex_);
    if (const auto found = index_.find(key); found != index_.end()) drop(found->second, dropped);
  }

 private:
  struct Entry {
    CacheKey key;
    Pointer value;
    size_t cost = 0;
  };
  using Entries = std::list<Entry>;

  void drop(typename Entries::iterator entry, Entries& dropped) FOSTERFS_REQUIRES(mutex_) {
    used_ -= entry->cost;
    index_.erase(entry->key);
    dropped.splice(dropped.end(), entries_, entry);
  }

  const size_t capacity_;
  Mutex mutex_{LockRank::kArchiveCache};
  Entries entries_ FOSTERFS_GUARDED_BY(mutex_);  // newest first
  absl::flat_hash_map<CacheKey, typename Entries::iterator> index_ FOSTERFS_GUARDED_BY(mutex_);
  size_t used_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

}  // namespace fosterfs::archive
