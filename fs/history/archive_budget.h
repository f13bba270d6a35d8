// Shares the archive's room between live data, history, and what fallocate has promised. History
// gives way first, then writes are refused, and deletes go on to the last.
#pragma once

#include "fs/engine/archive_room.h"
#include "fs/engine/log_keeper.h"
#include "fs/engine/space/free_space.h"
#include "fs/members/archive_member.h"

namespace fosterfs {

// As long as a Duration can hold, and so for ever.
inline constexpr std::chrono::seconds kLongestRetention = std::chrono::years(250);

// Thread-safe; callers hold no latch.
class ArchiveBudget final : public ArchiveRoom {
 public:
  ArchiveBudget(wal::Log& log, LogKeeper& keeper, const FreeSpace& space,
                wal::Membership& membership, ArchiveMember& archive, const Runtime& runtime);

  bool lacks_room(const Demand& demand) const override;
  uint64_t reservable_bytes() const override;
  void make_room(const Demand& demand) override;

  // Looks at the room on the archive's disk, and at its marks.
  void measure();
  // Does a bounded piece of the folding that is due or that pays, or returns false.
  bool fold_some();
  // Likewise, of all that had expired at `time`.
  bool compact_some(WallTime time);

  // Why writes that allocate are refused, if they are.
  std::string shortage() const;
  // How far back the history reaches, if that is less than the retention for lack of room.
  std::optional<Duration> shortened_history() const;
  uint64_t history_cuts() const { return history_cuts_; }

 private:
  // The archive's fullness, with what is on its way there.
  struct Load {
    archive::Fullness fullness;
    uint64_t lag = 0;
    uint64_t lasting = 0;   // how much of the archive and the lag may be beyond any fold
    uint64_t promised = 0;  // the bytes that are reserved and unwritten

    bool breaks_promise(uint64_t more) const;
    // Overwrites may pass the capacity by a little, as a fold takes back what they add.
    uint64_t overwrite_limit() const;
    // Whether the lag would make a run that is small beside the room which is left.
    bool may_gather_more() const;
  };

  Load load_of(const archive::Archive& archive) const;
  bool is_out_of_space() const;
  bool must_refuse(const archive::Archive& archive, const Demand& demand) const;
  void fold_for_room(archive::Archive& archive, const Demand& demand);
  bool fold_step(archive::Archive& archive, archive::FoldEffort effort, uint64_t expected,
                 WallTime now);
  void note_cut(const archive::HistoryCut& cut);
  void forget_cut_if_over();

  wal::Log& log_;
  LogKeeper& keeper_;
  const FreeSpace& space_;
  wal::Membership& membership_;
  ArchiveMember& archive_;
  const Clock& clock_;
  EventSink& events_;
  std::atomic<bool> has_marks_ = true;
  std::atomic<bool> has_damage_ = false;  // as last measured
  // No fold can free anything more. That is assumed until one has looked.
  std::atomic<bool> is_folded_out_ = true;
  std::atomic<uint64_t> history_cuts_ = 0;
  std::atomic<uint64_t> last_cut_end_ = 0;  // tells the parts of one fold from the next fold
  Mutex room_mutex_{LockRank::kArchiveRoom};
};

}  // namespace fosterfs
