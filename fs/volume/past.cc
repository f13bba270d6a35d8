#include "fs/volume/past.h"

#include <map>

#include "src/base/error.h"
#include "wal/analysis.h"
#include "wal/block_reader.h"
#include "wal/membership.h"

namespace fosterfs {
namespace {

// Holds the sectors that were written, and reads as zeros elsewhere.
class SparseDevice final : public Device {
 public:
  SparseDevice(std::string path, uint64_t size) : path_(std::move(path)), size_(size) {}

  const std::string& path() const override { return path_; }
  uint64_t size() const override { return size_; }
  // It falls back from nothing.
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
  Mutex mutex_;
  std::map<uint64_t, Bytes> sectors_ FOSTERFS_GUARDED_BY(mutex_);
};

// The blocks of a log that is not in use.
class StoppedLog final : public wal::BlockSource {
 public:
  StoppedLog(Device& device, const Superblock& volume) : device_(device), layout_(volume) {
    wal::PageTable unused;
    end_ =
        wal::analyse(device, layout_, wal::CheckpointSlots(device, layout_).load(), unused).end.lsn;
  }

  void scan(Lsn from, FunctionRef<bool(const wal::Block&)> visit) override {
    for (wal::BlockReader reader(device_, layout_, from); reader.position() < end_;) {
      const std::optional<wal::Block> block = reader.next();
      if (!block) {
        fail(ESTALE,
             "{} no longer holds the changes from LSN {} on, which the archive lacks; use a newer "
             "archive, or leave out --from-log",
             device_.path(), reader.position());
      }
      if (!visit(*block)) return;
    }
  }

 private:
  Device& device_;
  const wal::Layout layout_;
  Lsn end_;
};

}  // namespace

Members members_as_of(std::shared_ptr<archive::Snapshot> snapshot, const archive::Point& point) {
  Superblock volume = snapshot->archive().volume();
  const uint64_t generation = archive::Archive::read_identity(*snapshot).generation;
  const std::string none = "(none)";
  volume.members = {{Role::kData, MemberState::kFailed, generation + 1, none},
                    {Role::kLog, MemberState::kCurrent, generation + 2, none},
                    {Role::kArchive, MemberState::kCurrent, generation, snapshot->path()}};
  volume.last_generation = generation + 2;
  volume.restore_pages = 0;
  volume.log_bytes = wal::Layout::kMinLogBytes;

  const auto log = std::make_shared<SparseDevice>(none, volume.log_bytes);
  const wal::Layout layout(volume);
  wal::CheckpointSlots slots(*log, layout);
  for (int slot = 0; slot < 2; ++slot) slots.write({.begin = {point.lsn}, .archived = point.lsn});
  write_superblock(*log, wal::superblock_for(volume, Role::kLog));
  return {.log = log, .archive = std::move(snapshot)};
}

void require_log_tail(archive::Snapshot& snapshot, Device& log) {
  const Superblock volume = wal::Membership(log).current();
  if (volume.volume != archive::Archive::read_identity(snapshot).volume) {
    fail(EMEDIUMTYPE, "{} is the log of another volume than {}", log.path(), snapshot.path());
  }
  StoppedLog(log, volume).scan(snapshot.archive().end(), [](const wal::Block&) { return false; });
}

void add_log_tail(archive::Snapshot& snapshot, Device& log, std::shared_ptr<FileStore> scratch) {
  require_log_tail(snapshot, log);
  StoppedLog blocks(log, wal::Membership(log).current());
  snapshot.extend(blocks, std::move(scratch));
}

}  // namespace fosterfs
