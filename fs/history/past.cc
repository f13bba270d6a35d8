#include "fs/history/past.h"

#include "fs/members/empty_log.h"
#include "fs/members/lineage_check.h"
#include "fs/members/standing.h"
#include "src/base/error.h"
#include "wal/analysis.h"
#include "wal/block_reader.h"
#include "wal/membership.h"

namespace fosterfs {
namespace {

// The blocks of a log that is not in use.
class StoppedLog final : public wal::BlockSource {
 public:
  // Damage before `archived` does not matter.
  StoppedLog(Device& device, const Superblock& volume, Lsn archived)
      : device_(device), layout_(volume) {
    wal::PageTable unused;
    const wal::Checkpoint checkpoint = wal::CheckpointSlots(device, layout_).load();
    end_ = wal::analyse(device, layout_, checkpoint, unused, [&](Lsn) { return archived; }).end.lsn;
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
  const uint64_t generation = archive::read_identity(*snapshot).generation;
  const std::string none = "(none)";
  volume.members = {{Role::kData, MemberState::kFailed, generation + 1, none},
                    {Role::kLog, MemberState::kCurrent, generation + 2, none},
                    {Role::kArchive, MemberState::kCurrent, generation, snapshot->path()}};
  volume.last_generation = generation + 2;
  volume.restore_pages = 0;
  volume.former_data.reset();
  volume.log_bytes = wal::Layout::kMinLogBytes;
  return {.log = log_in_memory(volume, {.begin = {point.lsn}, .archived = point.lsn}),
          .archive = std::move(snapshot)};
}

void require_log_tail(archive::Snapshot& snapshot, Device& log) {
  const Superblock volume = wal::Membership(log).current();
  if (volume.volume != archive::read_identity(snapshot).volume) {
    fail(EMEDIUMTYPE, "{} is the log of another volume than {}", log.path(), snapshot.path());
  }
  if (kinship(standing_of_archive(snapshot.archive()), standing_of_log(log, volume)) ==
      Kinship::kParted) {
    fail(ESTALE, "{}; name the log that goes with this archive, or leave out --from-log",
         describe_parting("the archive " + snapshot.path(), "the log " + log.path()));
  }
  const Lsn end = snapshot.archive().end();
  StoppedLog(log, volume, end).scan(end, [](const wal::Block&) { return false; });
}

void add_log_tail(archive::Snapshot& snapshot, Device& log, std::shared_ptr<FileStore> scratch) {
  require_log_tail(snapshot, log);
  StoppedLog blocks(log, wal::Membership(log).current(), snapshot.archive().end());
  snapshot.extend(blocks, std::move(scratch));
}

}  // namespace fosterfs
