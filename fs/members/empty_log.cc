#include "fs/members/empty_log.h"

#include <map>

#include "wal/membership.h"

namespace fosterfs {
namespace {

// Holds the sectors that were written, and reads as zeros elsewhere.
class SparseDevice final : public Device {
 public:
  SparseDevice(std::string path, uint64_t size) : path_(std::move(path)), size_(size) {}

  const std::string& path() const override { return path_; }
  uint64_t size() const override { return size_; }
  // Status warns of a device that lacks these two, which would be a false alarm here.
  DeviceStats stats() const override { return {.io_uring = true, .direct_io = true}; }
  void flush() override {}
  void check_present() override {}

  void read(std::span<const ReadOp> ops) override {
    const MutexLock lock(mutex_);
    for (const ReadOp& op : ops) {
      zero_bytes(op.into);
      for (auto sector = sectors_.lower_bound(op.offset);
           sector != sectors_.end() && sector->first < op.offset + op.into.size(); ++sector) {
        copy_bytes(sector->second, op.into.subspan(sector->first - op.offset));
      }
    }
  }

  void write(std::span<const WriteOp> ops, Durability /*durability*/) override {
    const MutexLock lock(mutex_);
    for (const WriteOp& op : ops) {
      for (size_t at = 0; at < op.from.size(); at += kPageSize) {
        sectors_[op.offset + at] = to_bytes(op.from.subspan(at, kPageSize));
      }
    }
  }

 private:
  const std::string path_;
  const uint64_t size_;
  Mutex mutex_{LockRank::kLogInMemory};
  std::map<uint64_t, Bytes> sectors_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace

void erase_log(Device& log, uint64_t bytes) {
  log.allocate(bytes);  // refuses a host that is too small before it is filled
  const AlignedBuffer zeros(4 * kMiB);
  zero_bytes(zeros.bytes());
  for (uint64_t at = 0; at < bytes; at += zeros.size()) {
    log.write_at(at, zeros.bytes().first(std::min<uint64_t>(zeros.size(), bytes - at)),
                 Durability::kCached);
  }
  log.flush();
}

void write_empty_log(Device& log, const Superblock& volume, const wal::Checkpoint& checkpoint) {
  const wal::Layout layout(volume);
  if (!log.allocate(volume.log_bytes)) erase_log(log, volume.log_bytes);
  wal::CheckpointSlots slots(log, layout);
  slots.write(checkpoint);
  slots.write(checkpoint);
  write_superblock(log, volume);
}

std::shared_ptr<Device> log_in_memory(const Superblock& volume, const wal::Checkpoint& checkpoint) {
  auto log = std::make_shared<SparseDevice>(volume.member(Role::kLog).path, volume.log_bytes);
  write_empty_log(*log, wal::superblock_for(volume, Role::kLog), checkpoint);
  return log;
}

}  // namespace fosterfs
