// The data device, through its whole life:
//
//   whole --lost--> absent --replace--> partial --last segment--> whole
//   whole --replace--> copying --last segment--> whole
//                      copying --successor lost, or cancel--> whole, on the former device
//                      copying --former device lost--> partial
//
// A replace may start from any state, and a partial device may be lost. decide() chooses each step,
// which is durable in the log's superblock before anything relies on it (rule D8).
#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "fs/members/archive_member.h"
#include "fs/members/last_resort.h"
#include "restore/segment_map.h"

namespace fosterfs {

struct DataStatus {
  MemberState state = MemberState::kCurrent;
  std::string problem;
  DeviceStats io;
  restore::RestoreProgress restore;
  uint64_t superblocks_repaired = 0;
  // It has failed while it held the only copy. Changes have stopped, and it is still recorded as
  // current, so that a later mount may find it working.
  bool halted = false;
  bool is_short = false;  // the problem is a shortage
};

// Thread-safe. data_member.cc has the changes of state, and data_member_io.cc the reads and writes.
class DataMember final : public restore::DataCopy, public restore::RestoreTarget {
 public:
  DataMember(wal::Membership& membership, wal::Log& log, Arbiter& arbiter, ArchiveMember& archive,
             const Runtime& runtime, FormerOpener open_former = {}, const restore::Pace& pace = {});

  // Takes the device that the mount found, if it is the current member, and the former one if a
  // planned replace is under way. Writes nothing. Throws if the device shows the log to be stale,
  // or if there is no copy of the volume.
  void open(std::shared_ptr<Device> device, const std::string& why_missing,
            const wal::Checkpoint& checkpoint,
            archive::Access access = archive::Access::kReadWrite);
  // Once the log is writable: records what open() found.
  void start();

  uint64_t pages() const override { return pages_; }
  bool has_device() const override { return devices().present.device != nullptr; }
  bool is_whole() const override { return devices().whole().device != nullptr; }
  bool has_current_former() const override { return devices().former.device != nullptr; }
  ReadResult read(std::span<const ReadOp> ops) override;
  ReadResult read_former(std::span<const ReadOp> ops) override;
  std::vector<PageId> write(std::span<const restore::PageImage> pages) override;
  void flush() override;
  void check_present() override;
  std::optional<Error> refusal() const override;
  uint64_t room() override;
  void discard(PageRange range) override;
  void describe_restore(wal::Checkpoint& checkpoint) const override;

  std::optional<Step> begin_step() override;
  void write_step(const Step& step, std::span<const restore::PageImage> pages) override;
  void end_step(const Step& step, bool filled) override;

  // Checks that each device is still there and still ours, and brings its superblock up to date.
  void probe();

  // For a caller who has seen that no page is lost: takes a failed former device off the record, if
  // its successor is whole.
  void forget_former();

  // The operator's commands. Each throws EBUSY if decide() refuses it.
  // The caller has verified the archive, if decide() asked for that.
  void fail(const std::string& reason);
  // `high_water` gives a page id above every page that was ever allocated.
  // The volume gets `pages` pages, and has none in use beyond them.
  void replace(std::shared_ptr<Device> device, uint64_t pages, FunctionRef<uint64_t()> high_water);
  // Returns false if no device is being filled.
  bool cancel_replace(const std::string& reason);
  // Makes the volume `bytes` large, or as large as its device if that is zero.
  void grow(uint64_t bytes);

  // While the log has failed, so does any attempt to record that a device did. This runs `action`
  // with no change of state beside it, and gives it the change that is owed, if any.
  void while_steady(FunctionRef<void(wal::Membership::Update)> action);

  DataStatus status() const;

 private:
  // One attachment of a device. Null while there is none.
  struct Handle {
    std::shared_ptr<Device> device;
    uint64_t generation = 0;
  };

  struct Devices {
    Handle present;
    bool is_filling = false;  // `present` lacks some segments
    Handle former;            // only beside one that is being filled

    // The one that holds every page, if any does.
    const Handle& whole() const { return is_filling ? former : present; }
    // That one, or else one that is partly filled.
    const Handle& fullest() const { return former.device ? former : present; }
    bool has(const Handle& handle) const;
    // What is left when `action` is taken on `lost`.
    Devices after(Action action, const Handle& lost) const;
    // Makes the member list say so.
    void describe(Superblock& volume) const;
  };

  // Each of these keeps trying, and so finds out for itself when the device works again.
  enum class Activity : uint8_t { kWriteBack, kProbe, kRestore };

  Devices devices() const;
  Arbiter::Finding<DataHealth> finding() const;
  // Why the device is not the member of that generation, or nothing if it is.
  std::string objection_to(Device& device, uint64_t generation) const;
  Handle reopen_former(archive::Access access) const;

  // Runs I/O, and returns false if that has cost the device. Throws the error of one that is kept.
  bool attempt(const Handle& target, FunctionRef<void(Device&)> io);
  // Returns false if the device is kept.
  bool handle_failure(const Handle& target, const Error& error);
  void take_out(const Handle& lost, MemberEvent event, Action action, const std::string& reason)
      FOSTERFS_REQUIRES(change_mutex_);
  void halt(const std::string& reason) FOSTERFS_REQUIRES(change_mutex_);
  void adopt(Devices next, const std::string& problem) FOSTERFS_REQUIRES(change_mutex_);
  void record(wal::Membership::Update edit) FOSTERFS_REQUIRES(change_mutex_);
  void finish_restore(const Handle& target);

  ReadResult read_from(const Handle& source, std::span<const ReadOp> ops);
  // Returns and throws as attempt() does.
  bool flush_for(Activity activity, const Handle& target);
  void probe(const Handle& target);
  void update_superblock(const Handle& target);
  void note_refusal(Activity activity, const Error& error);
  void note_acceptance(Activity activity);

  wal::Membership& membership_;
  wal::Log& log_;
  Arbiter& arbiter_;
  ArchiveMember& archive_;
  const Clock& clock_;
  EventSink& events_;
  const FormerOpener open_former_;
  const restore::Pace pace_;
  LastResort last_resort_;
  std::atomic<uint64_t> pages_;
  std::atomic<uint64_t> superblocks_repaired_ = 0;

  // Keeps write() from dropping pages while a new device's limit is fixed, and from changing the
  // former device under a step of the restore.
  Mutex write_mutex_{LockRank::kDataWrite};
  // Held across a change of state, and while writing a device's superblock.
  Mutex change_mutex_{LockRank::kDataChange};
  Mutex flush_mutex_{LockRank::kDataFlush};
  // By a device's generation, and the activity that may have lost writes on it unawares.
  std::map<std::pair<uint64_t, Activity>, Error> unheard_losses_ FOSTERFS_GUARDED_BY(flush_mutex_);
  mutable Mutex mutex_{LockRank::kDataState};
  Devices devices_ FOSTERFS_GUARDED_BY(mutex_);
  bool halted_ FOSTERFS_GUARDED_BY(mutex_) = false;
  std::map<Activity, Error> refusals_ FOSTERFS_GUARDED_BY(mutex_);
  restore::SegmentMap segments_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn records_end_at_step_ FOSTERFS_GUARDED_BY(mutex_);
  std::string problem_ FOSTERFS_GUARDED_BY(mutex_);
  DeviceStats last_io_ FOSTERFS_GUARDED_BY(mutex_);  // of the device that failed
};

}  // namespace fosterfs
