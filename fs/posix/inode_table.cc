#include "fs/posix/inode_table.h"

namespace fosterfs::posix {
namespace {

constexpr uint64_t kLeaseSize = 1024;
constexpr int64_t kSecondsPerDay = int64_t{24} * 60 * 60;

}  // namespace

Timestamp to_timestamp(WallTime time) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  return {seconds.time_since_epoch().count(), static_cast<uint32_t>((time - seconds).count())};
}

Inode InodeTable::load(InodeId id) {
  const std::optional<Inode> inode = find_inode(store_, id);
  if (!inode || (inode->links == 0 && !lookups_.referenced(id))) {
    fail(ESTALE, "inode {} does not exist", id);
  }
  return *inode;
}

Inode InodeTable::load(const Entry& entry) {
  const std::optional<Inode> inode = find_inode(store_, entry.inode);
  if (!inode || inode->links == 0 || inode->type() != entry.type) {
    fail(kDamaged, "inode {} does not match the directory entry that names it", entry.inode);
  }
  return *inode;
}

// The lease is committed before any batch that uses a number from it, so no crash keeps the one
// without the other.
InodeId InodeTable::new_numbers(uint64_t count) {
  const MutexLock guard(lease_mutex_);
  if (lease_ - next_number_ < count) {
    const InodeId first = load_lease(store_);
    const uint64_t size = std::max(count, kLeaseSize);
    if (kNumberLimit - first.value() <= size) fail(ENOSPC, "no inode numbers are left");
    Batch batch;
    batch.put(lease_key(), encode_lease(first + size));
    store_.commit(std::move(batch));
    next_number_ = first;
    lease_ = first + size;
  }
  const InodeId number = next_number_;
  next_number_ = number + count;
  return number;
}

bool InodeTable::atime_is_due(const Inode& inode) const {
  if (options_.atime == AtimePolicy::kNever) return false;
  if (inode.is_directory() && !options_.directory_atime) return false;
  const Timestamp present = now();
  if (inode.atime == present) return false;
  return options_.atime == AtimePolicy::kStrict || inode.atime <= inode.mtime ||
         inode.atime <= inode.ctime || inode.atime.seconds <= present.seconds - kSecondsPerDay;
}

void InodeTable::note_read(const Inode& inode) {
  if (!atime_is_due(inode) || store_.read_only() || store_.must_wait(Urgency::kOrdinary)) return;
  try {
    // Of readers that overlap, the last one finds the lock free.
    if (!locks_.try_lock(inode.id)) return;
    const InodeLock lock(locks_, inode.id, std::adopt_lock);
    Inode current = load(inode.id);
    if (!atime_is_due(current)) return;
    current.atime = now();
    Batch batch;
    batch.put(inode_key(current.id), current.encode());
    store_.commit(std::move(batch));
    note_committed(current);
  } catch (const std::exception&) {
    return;  // A read does not fail for want of an atime.
  }
}

bool lacks_space(const Error& error) {
  return error.is_shortage() && (error.code() == ENOSPC || error.code() == EDQUOT);
}

void require_directory(const Inode& inode) {
  if (!inode.is_directory()) fail(ENOTDIR, "inode {} is not a directory", inode.id);
}

void require_regular(const Inode& inode) {
  if (inode.is_regular()) return;
  fail(inode.is_directory() ? EISDIR : EINVAL, "inode {} is not a regular file", inode.id);
}

}  // namespace fosterfs::posix
