#include "fs/txn/read_set.h"

#include <absl/container/btree_map.h>

#include "fs/posix/paths.h"
#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "src/base/sync.h"

namespace fosterfs::txn {
namespace {

using posix::Inode;
using posix::Kind;
using posix::ParsedKey;

constexpr uint64_t kAbsent = 0;
// Stands for two versions, and so matches none.
constexpr uint64_t kMixed = UINT64_MAX;

uint64_t version_of_inode(InodeId id, const std::optional<Bytes>& value) {
  if (!value) return kAbsent;
  const Inode inode = Inode::decode(id, *value);
  if (inode.links == 0) return kAbsent;
  if (!inode.is_directory()) return inode.change_count;
  Bytes fields;
  Encoder out(fields);
  out.u32(inode.mode).u32(inode.owner.uid).u32(inode.owner.gid);
  out.u64(inode.parent.value()).u64(inode.cookie).u16(inode.xattrs);
  return checksum(fields);
}

uint64_t version_of_name(const std::optional<Bytes>& value) {
  return value ? checksum(*value) : kAbsent;
}

// A listing and a set of attributes go by the prefix of their keys.
uint64_t version_in(Store& store, const Key& key) {
  const ParsedKey parsed(key);
  if (parsed.kind == Kind::kInode) return version_of_inode(parsed.inode, store.get(key));
  if (parsed.kind == Kind::kName) return version_of_name(store.get(key));
  if (parsed.kind == Kind::kCookie) {
    const std::optional<Inode> directory = posix::find_inode(store, parsed.inode);
    return directory ? directory->change_count : kAbsent;
  }
  uint64_t sum = kAbsent;
  posix::scan_prefix(store, key, [&](KeyView piece, ByteView value) {
    sum = checksum(value, checksum(as_bytes(piece), sum));
    return true;
  });
  return sum;
}

std::string path_for(Store& store, const Key& key) {
  const ParsedKey parsed(key);
  return parsed.kind == Kind::kName ? posix::path_of(store, parsed.inode, parsed.suffix)
                                    : posix::path_of(store, parsed.inode);
}

}  // namespace

struct ReadSet::State {
  Mutex mutex{LockRank::kReadSet};
  absl::btree_map<Key, uint64_t> seen FOSTERFS_GUARDED_BY(mutex);
  std::atomic<bool> doomed = false;
  std::atomic<bool> overflowed = false;
};

ReadSet::ReadSet(std::atomic<int64_t>& room) : room_(room), state_(std::make_unique<State>()) {}

ReadSet::~ReadSet() { clear(); }

void ReadSet::clear() {
  const MutexLock guard(state_->mutex);
  if (state_->seen.empty()) return;  // A transaction that has ended may outlive the room's owner.
  room_ += static_cast<int64_t>(state_->seen.size());
  state_->seen.clear();
}

bool ReadSet::doomed() const { return state_->doomed; }

bool ReadSet::overflowed() const { return state_->overflowed; }

void ReadSet::note(KeyView key, uint64_t version) {
  const MutexLock guard(state_->mutex);
  const auto [entry, is_new] = state_->seen.try_emplace(Key(key), version);
  if (is_new && room_-- <= 0) {
    ++room_;
    state_->seen.erase(entry);
    state_->overflowed = true;
    fail(EDQUOT, "open transactions depend on too many files");
  }
  if (entry->second == version) return;
  entry->second = kMixed;
  state_->doomed = true;
}

void ReadSet::note_get(KeyView key, const std::optional<Bytes>& value) {
  const ParsedKey parsed(key);
  if (parsed.kind == Kind::kInode) note(key, version_of_inode(parsed.inode, value));
  if (parsed.kind == Kind::kName) note(key, version_of_name(value));
}

void ReadSet::note_scan(Store& store, KeyView from) {
  const ParsedKey parsed(from);
  if (parsed.kind != Kind::kCookie && parsed.kind != Kind::kXattr) return;
  const Key prefix = make_key(parsed.inode, parsed.kind);
  note(prefix, version_in(store, prefix));
}

std::vector<InodeId> ReadSet::inodes() const {
  const MutexLock guard(state_->mutex);
  std::vector<InodeId> inodes;
  for (const auto& [key, version] : state_->seen) {
    const InodeId inode = ParsedKey(key).inode;
    if (inodes.empty() || inodes.back() != inode) inodes.push_back(inode);
  }
  return inodes;
}

// A file that is gone has no path, but the name that it had is a conflict too.
void ReadSet::validate(Store& store) const {
  const MutexLock guard(state_->mutex);
  std::string path;
  for (const auto& [key, version] : state_->seen) {
    if (version != kMixed && version == version_in(store, key)) continue;
    path = path_for(store, key);
    if (path.starts_with('/')) break;
  }
  if (!path.empty()) throw Conflict(path);
}

}  // namespace fosterfs::txn
