#include "fs/history/archive_budget.h"

#include "fs/history/history.h"
#include "fs/members/record.h"

namespace fosterfs {
namespace {

using archive::FoldEffort;

// What a page takes in a run if it does not compress, with its share of the index and of a leaf.
constexpr uint64_t kArchivedPageBytes = kPageSize + 96;

// Returns false if the archive has no room for the next run.
bool archive_what_fits(LogKeeper& keeper) try {
  keeper.archive_all();
  return true;
} catch (const Error& error) {
  if (!is_lack_of_space(error)) throw;
  return false;
}

}  // namespace

archive::Retention retention_of(const Superblock& volume, WallTime now) {
  return {std::min(volume.retain, kLongestRetention), volume.archive_limit, now};
}

bool ArchiveBudget::Load::breaks_promise(uint64_t more) const {
  return promised > 0 && lasting + promised + more > fullness.capacity;
}

uint64_t ArchiveBudget::Load::overwrite_limit() const {
  const uint64_t capacity = std::min(fullness.capacity, kMaxDeviceBytes);
  return capacity + std::min(capacity / 32, 256 * kMiB);
}

bool ArchiveBudget::Load::may_gather_more() const {
  return lag < (fullness.capacity - std::min(fullness.capacity, fullness.bytes)) / 4;
}

ArchiveBudget::ArchiveBudget(wal::Log& log, LogKeeper& keeper, const FreeSpace& space,
                             wal::Membership& membership, ArchiveMember& archive,
                             const Runtime& runtime)
    : log_(log),
      keeper_(keeper),
      space_(space),
      membership_(membership),
      archive_(archive),
      clock_(runtime.clock),
      events_(runtime.events) {}

ArchiveBudget::Load ArchiveBudget::load_of(const archive::Archive& archive) const {
  const uint64_t lag = log_.bytes_since(archive.end());
  archive::Fullness fullness = archive.fullness();
  // No fold gets past damage, so the working space must be left to the mend.
  if (has_damage_) fullness.capacity = fullness.soft_limit;
  const SpaceUsage usage = space_.usage();
  const uint64_t in_use = usage.total_pages - usage.free_pages;
  const uint64_t reserved = std::min(space_.reserved(), in_use);
  const uint64_t live = (in_use - reserved) * kArchivedPageBytes;
  const uint64_t all = fullness.bytes + lag;
  return {fullness, lag, has_marks_ || has_damage_ ? all : std::min(all, live),
          reserved * kArchivedPageBytes};
}

bool ArchiveBudget::is_out_of_space() const {
  const std::optional<Error> stall = archive_.stall();
  return stall && is_lack_of_space(*stall);
}

bool ArchiveBudget::lacks_room(const Demand& demand) const {
  if (demand.purpose == Purpose::kDelete) return false;
  const auto archive = archive_.get();
  if (!archive) return false;
  if (is_out_of_space()) return true;
  Load load = load_of(*archive);
  // What the log holds is on its way there, and deletes can only follow it.
  const uint64_t used = load.fullness.bytes + load.lag;
  if (demand.purpose != Purpose::kGrow) {
    return used >= (is_folded_out_ ? load.overwrite_limit() : load.fullness.soft_limit);
  }
  load.promised += demand.reserved_pages * kArchivedPageBytes;
  const uint64_t written = (demand.new_pages - demand.reserved_pages) * kArchivedPageBytes;
  if (demand.new_pages > 0 && load.breaks_promise(written)) return true;
  // When no fold helps, making room for each write would only give each a run of its own.
  return used >= load.fullness.soft_limit && !(is_folded_out_ && load.may_gather_more());
}

uint64_t ArchiveBudget::reservable_bytes() const {
  const auto archive = archive_.get();
  if (!archive) return kUnlimitedRoom;
  const Load load = load_of(*archive);
  const SpaceUsage usage = space_.usage();
  // What marks hold is left out here. Only a fold tells it from history, and the commit finds out.
  const uint64_t in_use = (usage.total_pages - usage.free_pages) * kArchivedPageBytes;
  const uint64_t taken = std::min(in_use, load.fullness.bytes + load.lag + load.promised);
  const uint64_t left = load.fullness.capacity - std::min(load.fullness.capacity, taken);
  return left / kArchivedPageBytes * kPageSize;
}

bool ArchiveBudget::must_refuse(const archive::Archive& archive, const Demand& demand) const {
  if (demand.purpose > Purpose::kOverwrite) return false;
  if (is_out_of_space()) return true;
  Load load = load_of(archive);
  if (demand.purpose == Purpose::kOverwrite) return load.fullness.bytes >= load.overwrite_limit();
  load.promised += demand.reserved_pages * kArchivedPageBytes;
  const uint64_t written = (demand.new_pages - demand.reserved_pages) * kArchivedPageBytes;
  return load.fullness.bytes >= load.fullness.capacity ||
         (demand.new_pages > 0 && load.breaks_promise(written));
}

void ArchiveBudget::fold_for_room(archive::Archive& archive, const Demand& demand) {
  for (;;) {
    Load load = load_of(archive);
    load.promised += demand.reserved_pages * kArchivedPageBytes;
    const uint64_t adding = (demand.new_pages - demand.reserved_pages) * kArchivedPageBytes;
    const bool for_promise = demand.new_pages > 0 && load.breaks_promise(adding);
    // One run at a time is all that a stalled archive must find room for.
    const uint64_t next_run = is_out_of_space() ? std::min<uint64_t>(load.lag, 32 * kMiB) : 0;
    const uint64_t expected = next_run + (for_promise ? load.promised + adding : 0);
    if (load.fullness.bytes + expected < load.fullness.soft_limit) return;
    bool folded = false;
    try {
      folded = fold_step(archive, FoldEffort::kForRoom, expected, clock_.now());
    } catch (const Error& error) {
      if (!is_lack_of_space(error)) throw;
      // A fold that keeps some history may not fit where one that keeps none does.
      while (fold_step(archive, FoldEffort::kEverything, expected, clock_.now())) folded = true;
    }
    is_folded_out_ = !folded;
    if (!folded) return;
  }
}

void ArchiveBudget::make_room(const Demand& demand) {
  const auto archive = archive_.get();
  if (!archive) return;
  const MutexLock lock(room_mutex_);
  std::string cause;
  try {
    // The log may hold the latest deletes.
    for (Lsn reached; !archive_what_fits(keeper_) && archive->end() != reached;) {
      reached = archive->end();
      measure();
      fold_for_room(*archive, demand);
    }
    measure();
    fold_for_room(*archive, demand);
  } catch (const Error& error) {
    log_.require_writable();
    is_folded_out_ = true;
    cause = fmt::format(", and no room can be made: {}", error.what());
  }
  if (must_refuse(*archive, demand)) fail(ENOSPC, "the archive is full{}", cause);
}

void ArchiveBudget::measure() {
  const auto archive = archive_.get();
  if (!archive) return;
  archive->measure_capacity(membership_.current().archive_limit);
  has_damage_ = archive->has_damage();
  try {
    has_marks_ = !archive->marks().empty();
  } catch (const Error&) {
    has_marks_ = true;
  }
}

bool ArchiveBudget::fold_step(archive::Archive& archive, FoldEffort effort, uint64_t expected,
                              WallTime now) {
  archive::Retention retention = retention_of(membership_.current(), now);
  retention.expected = expected;
  const bool folded = archive.fold_step(retention, effort);
  has_damage_ = archive.has_damage();  // a fold may be the first to meet it
  if (const auto cut = archive.take_history_cut()) note_cut(*cut);
  return folded;
}

bool ArchiveBudget::fold_some() {
  const auto archive = archive_.get();
  if (!archive || !log_.writable()) return false;
  const Load load = load_of(*archive);
  // The lag does not count, as no fold is made for it until it is a run.
  const bool is_lacking = is_out_of_space() || load.fullness.bytes >= load.fullness.soft_limit ||
                          load.breaks_promise(kArchivedPageBytes);
  const uint64_t expected = load.breaks_promise(0) ? load.promised : 0;
  try {
    const FoldEffort effort = is_lacking ? FoldEffort::kForRoom : FoldEffort::kWhenItPays;
    if (fold_step(*archive, effort, expected, clock_.now())) {
      is_folded_out_ = false;
      return true;
    }
  } catch (const Error&) {
    is_folded_out_ = true;
    throw;
  }
  measure();
  is_folded_out_ = is_lacking;
  forget_cut_if_over();
  return false;
}

bool ArchiveBudget::compact_some(WallTime time) {
  log_.require_writable();
  return fold_step(*archive_.require(), FoldEffort::kExpired, 0, std::min(time, clock_.now()));
}

std::string ArchiveBudget::shortage() const {
  const auto archive = archive_.get();
  if (!archive) return "";
  if (const auto stall = archive_.stall(); stall && stall->is_shortage()) return stall->what();
  if (!is_folded_out_ || !must_refuse(*archive, {.new_pages = Batch::kMaxClaimedPages})) return "";
  const bool is_limit = archive->fullness().capacity == membership_.current().archive_limit;
  const bool is_full = archive->is_full() || has_damage_;
  return fmt::format("{}{}, so writes are refused",
                     is_limit ? "the archive is at its limit" : "the archive's disk is full",
                     is_full ? "" : " but for what fallocate has reserved");
}

void ArchiveBudget::note_cut(const archive::HistoryCut& cut) {
  const auto oldest =
      static_cast<uint64_t>(std::max<int64_t>(cut.oldest.time_since_epoch().count(), 1));
  if (last_cut_end_.exchange(oldest) != oldest) ++history_cuts_;
  if (membership_.current().history_cut_at == 0) {
    const auto left = std::chrono::floor<std::chrono::seconds>(clock_.now() - cut.oldest);
    events_.report(Severity::kWarning,
                   fmt::format("the archive is short of room, so its history is cut to the last {} "
                               "s, less than the retention of {} s; marks are kept",
                               left.count(), membership_.current().retain.count()));
  }
  record_members(membership_, log_, [&](Superblock& volume) {
    volume.history_cut_at = oldest;
    volume.history_cut_bytes = cut.freed_bytes;
  });
}

// The shortage is over once what was cut has expired anyway or would now fit with ease, or once so
// much has been deleted that the history can grow again.
std::optional<Duration> ArchiveBudget::shortened_history() const {
  const Superblock volume = membership_.current();
  const auto archive = archive_.get();
  if (volume.history_cut_at == 0 || !archive) return std::nullopt;
  const Duration reach = clock_.now() - WallTime(Duration(volume.history_cut_at));
  if (reach >= std::min(volume.retain, kLongestRetention)) return std::nullopt;
  const Load load = load_of(*archive);
  const uint64_t used = load.fullness.bytes + load.lag + load.promised;
  const uint64_t limit = load.fullness.soft_limit;
  if (used < limit / 3 || used + volume.history_cut_bytes < limit - (limit / 8))
    return std::nullopt;
  return std::max(reach, Duration::zero());
}

void ArchiveBudget::forget_cut_if_over() {
  if (membership_.current().history_cut_at == 0 || shortened_history()) return;
  record_members(membership_, log_,
                 [](Superblock& volume) { volume.history_cut_at = volume.history_cut_bytes = 0; });
  events_.report(Severity::kInfo, "the archive has room for its history again");
}

}  // namespace fosterfs
