#include "fs/posix/lookup_counts.h"

#include <absl/container/flat_hash_map.h>

#include "src/base/sync.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kShards = 64;
// These share a word with the count.
constexpr uint64_t kWatched = 1ULL << 63;
constexpr uint64_t kResized = 1ULL << 62;
constexpr size_t kLeastCapacityToShrink = 1024;

}  // namespace

struct LookupCounts::Shard {
  Mutex mutex{LockRank::kLookupCounts};
  absl::flat_hash_map<uint64_t, uint64_t> counts FOSTERFS_GUARDED_BY(mutex);
};

LookupCounts::LookupCounts() : shards_(std::make_unique<Shard[]>(kShards)) {}
LookupCounts::~LookupCounts() = default;

LookupCounts::Shard& LookupCounts::shard_of(InodeId inode) const {
  return shards_[inode.value() % kShards];
}

void LookupCounts::add(InodeId inode) {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  ++shard.counts[inode.value()];
}

bool LookupCounts::drop(InodeId inode, uint64_t lookups) {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  const auto found = shard.counts.find(inode.value());
  if (found == shard.counts.end()) return false;
  if ((found->second & ~(kWatched | kResized)) > lookups) {
    found->second -= lookups;
    return false;
  }
  const bool watched = (found->second & kWatched) != 0;
  shard.counts.erase(found);
  const size_t capacity = shard.counts.capacity();
  if (capacity > kLeastCapacityToShrink && shard.counts.size() < capacity / 8) {
    shard.counts.rehash(0);
  }
  return watched;
}

bool LookupCounts::referenced(InodeId inode) const {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  return shard.counts.contains(inode.value());
}

bool LookupCounts::watch(InodeId inode) { return set_flag(inode, kWatched); }

void LookupCounts::note_resized(InodeId inode) { set_flag(inode, kResized); }

bool LookupCounts::resized(InodeId inode) const {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  const auto found = shard.counts.find(inode.value());
  return found != shard.counts.end() && (found->second & kResized) != 0;
}

bool LookupCounts::set_flag(InodeId inode, uint64_t flag) {
  Shard& shard = shard_of(inode);
  const MutexLock guard(shard.mutex);
  const auto found = shard.counts.find(inode.value());
  if (found == shard.counts.end()) return false;
  found->second |= flag;
  return true;
}

void LookupCounts::clear() {
  for (size_t i = 0; i < kShards; ++i) {
    Shard& shard = shards_[i];
    const MutexLock guard(shard.mutex);
    shard.counts.clear();
  }
}

}  // namespace fosterfs::posix
