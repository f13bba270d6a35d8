// The data device, through its whole life:
//
//   current --fail--> failed --replace--> restoring --last segment--> current
//
// Replace may also start from current or restoring, and a restoring device may fail. Each step is
// durable in the log's superblock before anything relies on it (rule D8).
//
// A device that holds the only copy is never given up. If it fails it is stranded: changes stop,
// and a later mount may find it working again.
#pragma once

#include <atomic>
#include <memory>

#include "fs/members/archive_member.h"
#include "restore/page_writes.h"
#include "restore/segment_map.h"
#include "src/io/runtime.h"
#include "wal/log.h"
#include "wal/membership.h"

namespace fosterfs {

struct DataStatus {
  MemberState state = MemberState::kCurrent;
  std::string problem;
  DeviceStats io;
  restore::RestoreProgress restore;
  uint64_t superblocks_repaired = 0;
  bool stranded = false;
};

// Hides the device's failures: they take it out of service, and are not thrown. Thread-safe.
class DataMember final : public restore::DataCopy, public restore::RestoreTarget {
 public:
  // One attachment of a device. Null while there is none.
  struct Handle {
    std::shared_ptr<Device> device;
    uint64_t generation = 0;
  };

  DataMember(wal::Membership& membership, wal::Log& log, const ArchiveMember& archive,
             EventSink& events, const restore::Pace& pace = {});

  // Takes the device that the mount found, if it is the current member. Writes nothing. Throws if
  // it shows the log to be stale, or if there is then no copy of the volume.
  void open(std::shared_ptr<Device> device, const std::string& why_missing,
            const wal::Checkpoint& checkpoint);
  // Once the log is writable: records what open() found.
  void start();

  ReadResult read(std::span<const ReadOp> ops) override;
  ReadResult read_former(std::span<const ReadOp> /*ops*/) override { return ReadResult::kAbsent; }
  bool has_current_former() const override { return false; }
  std::vector<PageId> write(std::span<const restore::PageImage> pages) override;
  void flush() override;
  // Checks that the device is still there and still ours, and mends its superblock.
  void probe();
  void check_present() override;
  void fail(const std::string& reason);
  // `high_water` gives a page id above every page that was ever allocated.
  // The volume gets `pages` pages, and has none in use beyond them.
  void replace(std::shared_ptr<Device> device, uint64_t pages, FunctionRef<uint64_t()> high_water);
  // Makes the volume `bytes` large, or as large as its device if that is zero.
  void grow(uint64_t bytes);
  uint64_t pages() const override { return pages_; }
  // While the log has failed, so does any attempt to record that the device did. This runs `action`
  // with no change of state beside it, and gives it the change that is owed, if any.
  void while_steady(FunctionRef<void(wal::Membership::Update)> action);

  std::optional<Step> begin_step() override;
  void write_step(const Step& step, std::span<const restore::PageImage> pages) override;
  void end_step(const Step& step, bool filled) override;

  bool is_whole() const override { return status().state == MemberState::kCurrent; }
  bool has_device() const override { return handle().device != nullptr; }
  DataStatus status() const;
  void describe_restore(wal::Checkpoint& checkpoint) const override;

 private:
  Handle handle() const;
  // Why the device is not the current member, or nothing if it is.
  std::string objection_to(Device& device) const;
  // Runs I/O, and fails the device if it throws. Returns whether it succeeded.
  bool attempt(const Handle& target, FunctionRef<void(Device&)> io);
  void fail(const Handle& target, const std::string& reason);
  void strand(const std::string& reason) FOSTERFS_REQUIRES(change_mutex_);
  void record_failure() FOSTERFS_REQUIRES(change_mutex_);
  void record(FunctionRef<void(Superblock&)> change) FOSTERFS_REQUIRES(change_mutex_);
  void finish_restore(const Handle& target);

  wal::Membership& membership_;
  wal::Log& log_;
  const ArchiveMember& archive_;
  EventSink& events_;
  const restore::Pace pace_;
  std::atomic<uint64_t> pages_;
  std::atomic<uint64_t> superblocks_repaired_ = 0;

  // Locked in this order.
  Mutex write_mutex_;   // keeps write() from dropping pages while a new device's limit is fixed
  Mutex change_mutex_;  // held across a change of state, and while writing the device's superblock
  mutable Mutex mutex_;
  Handle current_ FOSTERFS_GUARDED_BY(mutex_);
  bool restoring_ FOSTERFS_GUARDED_BY(mutex_) = false;
  bool stranded_ FOSTERFS_GUARDED_BY(mutex_) = false;
  restore::SegmentMap segments_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn records_end_at_step_ FOSTERFS_GUARDED_BY(mutex_);
  std::string problem_ FOSTERFS_GUARDED_BY(mutex_);
  DeviceStats last_io_ FOSTERFS_GUARDED_BY(mutex_);  // of the device that failed
};

}  // namespace fosterfs
