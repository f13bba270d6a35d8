#include "fs/engine/admission.h"

#include "fs/engine/pacing.h"
#include "src/io/retry.h"

namespace fosterfs {
namespace {

// Beyond this many, writers help with anchoring, so that the page table stays small.
constexpr size_t kMaxUnanchored = 4096;
// What a batch may touch beside its own pages: the free-space tree, and the nodes of a split.
constexpr uint64_t kSidePages = 16;
constexpr uint64_t kTypicalWritePages = 288;
constexpr uint64_t kTypicalDeletePages = 32;

}  // namespace

// The space comes first, so that a write which is to be refused costs no other work.
const std::array<Admission::Resource, 8> Admission::kResources{{
    // The host of a sparse data image. ENOSPC.
    {[](const Admission& self, const Demand& demand) { return self.host_room_.lacks_room(demand); },
     [](Admission& self, const Demand& demand) {
       try {
         self.host_room_.make_room(demand);
       } catch (const Error& error) {
         if (!is_lack_of_space(error)) throw;
         // An archive on the same disk is then short too, and its history gives way.
         self.archive_room_.make_room({.purpose = Purpose::kDelete});
         self.host_room_.make_room(demand);
       }
     },
     Purpose::kGrow},
    // The archive's limit, and its disk. ENOSPC.
    {[](const Admission& self, const Demand& demand) {
       return self.archive_room_.lacks_room(demand);
     },
     [](Admission& self, const Demand& demand) { self.archive_room_.make_room(demand); },
     Purpose::kOverwrite},
    // The archive's reserve. An error is left to the rows before and after.
    {[](const Admission& self, const Demand& demand) { return self.outruns_reserve(demand); },
     [](Admission& self, const Demand&) { self.keeper_.archive_all(); }, std::nullopt},
    // The host of a log image. The error of its last write.
    {[](const Admission& self, const Demand& demand) { return self.lacks_log_disk(demand); },
     [](Admission& self, const Demand&) { self.context_.log.flush_all(); }, Purpose::kOverwrite},
    // Clean frames in the cache. The data device's error.
    {[](const Admission& self, const Demand& demand) { return self.lacks_clean_frames(demand); },
     [](Admission& self, const Demand& demand) { self.clean_frames(demand); },
     Purpose::kFillReserved},
    // Nodes that await anchoring. The error of whatever holds up the ring.
    {[](const Admission& self, const Demand&) {
       return self.context_.write_back.unanchored_count() > kMaxUnanchored;
     },
     [](Admission& self, const Demand&) {
       while (self.context_.write_back.unanchored_count() > kMaxUnanchored)
         self.store_.anchor_some();
     },
     Purpose::kFillReserved},
    // The page table, and the ring. ENOSPC if a member is full, and EIO if one is failing.
    {[](const Admission& self, const Demand& demand) { return self.lacks_table(demand); },
     [](Admission& self, const Demand& demand) {
       while (self.lacks_table(demand)) self.shrink_table();
     },
     Purpose::kFillReserved},
    {[](const Admission& self, const Demand& demand) { return self.lacks_ring(demand); },
     [](Admission& self, const Demand& demand) {
       while (self.lacks_ring(demand)) self.release_ring();
     },
     Purpose::kFillReserved},
}};

Admission::Admission(const PageContext& context, TreeStore& store, LogKeeper& keeper,
                     Restart& restart, restore::DataCopy& data, const ArchiveSink& archive,
                     ArchiveRoom& archive_room, HostRoom& host_room, const Clock& clock,
                     Duration patience)
    : context_(context),
      store_(store),
      keeper_(keeper),
      restart_(restart),
      data_(data),
      archive_(archive),
      archive_room_(archive_room),
      host_room_(host_room),
      clock_(clock),
      patience_(patience) {
  store.set_gate(*this);
}

Demand Admission::typical(Urgency urgency) const {
  if (urgency == Urgency::kFreesSpace) return {Purpose::kDelete, kTypicalDeletePages};
  // A small cache is not emptied for each small request.
  const uint64_t pages = std::min(kTypicalWritePages, context_.pool.capacity() / 4);
  return is_exhausted_ ? Demand{Purpose::kOverwrite, pages} : Demand{Purpose::kGrow, pages, pages};
}

void Admission::secure(const Demand& demand) {
  for (const Resource& resource : kResources) {
    if (!resource.lacks(*this, demand)) continue;
    try {
      resource.remedy(*this, demand);
    } catch (const Error& error) {
      context_.log.require_writable();
      if (!resource.last_refused || demand.purpose > *resource.last_refused) continue;
      if (is_lack_of_space(error)) is_exhausted_ = true;
      throw;
    }
  }
}

Duration Admission::pause_due() const {
  if (!keeper_.is_archiving()) return {};
  if (context_.log.records_end().value() - paced_until_ < kMiB) return {};
  const wal::Layout& layout = context_.log.layout();
  return writer_pause(context_.log.bytes_since(archive_.done_with()),
                      layout.ring_bytes() - ring_kept_for_deletes(layout));
}

bool Admission::must_wait(Urgency urgency) const {
  if (!context_.log.writable()) return false;
  if (urgency == Urgency::kOrdinary && pause_due() > Duration::zero()) return true;
  const Demand demand = typical(urgency);
  return std::ranges::any_of(
      kResources, [&](const Resource& resource) { return resource.lacks(*this, demand); });
}

void Admission::admit(Urgency urgency) {
  if (!context_.log.writable()) return;
  const Duration pause = urgency == Urgency::kOrdinary ? pause_due() : Duration();
  if (pause > Duration::zero()) {
    paced_until_ = context_.log.records_end().value();
    clock_.sleep_for(pause);
  }
  try {
    secure(typical(urgency));
  } catch (const Error&) {
    return;  // The batch may need less, and its commit finds out.
  }
}

void Admission::pass(const Demand& demand, FunctionRef<void()> change) {
  secure(demand);
  pass(change);
  host_room_.note_allocation(demand.new_pages - std::min(demand.new_pages, demand.reserved_pages));
  const bool had_room = demand.purpose == Purpose::kGrow && demand.new_pages > 0;
  if (is_exhausted_ && (had_room || demand.purpose == Purpose::kDelete)) is_exhausted_ = false;
}

void Admission::pass(FunctionRef<void()> change) {
  for (;;) {
    try {
      return change();
    } catch (const wal::LogFull& full) {
      full.lack() == wal::LogFull::Lack::kRing ? release_ring() : shrink_table();
    }
  }
}

uint64_t Admission::reservable_pages() const {
  return std::min(archive_room_.reservable_bytes(), host_room_.reservable_bytes()) / kPageSize;
}

// If another program fills the archive's disk, the reserve must take all that is not yet archived,
// and still have room for deletes and a fold.
bool Admission::outruns_reserve(const Demand& demand) const {
  const uint64_t reserve = demand.purpose == Purpose::kDelete ? 0 : archive_.reserve();
  return reserve > 0 && context_.log.bytes_since(archive_.done_with()) > reserve / 3 &&
         !archive_.stall();
}

bool Admission::lacks_log_disk(const Demand& demand) const {
  return demand.purpose <= Purpose::kOverwrite && context_.log.shortage().has_value();
}

bool Admission::lacks_clean_frames(const Demand& demand) const {
  if (const std::optional<Error> refusal = data_.refusal()) {
    if (demand.purpose == Purpose::kDelete) return false;  // it may be what ends the refusal
    // Pages that cannot be written hold the ring, which deletes need.
    if (is_lack_of_space(*refusal) && demand.purpose != Purpose::kFillReserved) return true;
  }
  const size_t limit = context_.write_back.dirty_limit();
  return context_.pool.dirty_count() + std::min<size_t>(demand.touched_pages, limit) > limit;
}

void Admission::clean_frames(const Demand& demand) {
  for (Backoff backoff(clock_); lacks_clean_frames(demand);) {
    try {
      if (data_.refusal()) {
        keeper_.clean_all();
      } else if (!context_.write_back.write_next()) {
        return;  // The rest lie in segments that are being restored, which takes a moment.
      }
    } catch (const Error& error) {
      context_.log.require_writable();
      backoff.note_failure(error.kind());
      if (is_lack_of_space(error) ? !host_room_.give_back() : backoff.failing_for() >= patience_) {
        throw;
      }
      if (!is_lack_of_space(error)) clock_.sleep_for(backoff.wait());
    }
  }
}

bool Admission::lacks_table(const Demand& demand) const {
  const size_t entries = context_.log.layout().max_table_entries();
  const size_t kept = demand.purpose == Purpose::kDelete ? 0 : entries / 8;
  return context_.table.size() + demand.touched_pages + kSidePages + kept > entries;
}

bool Admission::lacks_ring(const Demand& demand) const {
  const bool is_delete = demand.purpose == Purpose::kDelete;
  const uint64_t kept = is_delete ? 0 : ring_kept_for_deletes(context_.log.layout());
  return context_.log.free_bytes() < kept + ((demand.touched_pages + kSidePages) * kPageSize);
}

// A full member can hold up either remedy. History gives way then, and so do the image's free
// pages.
void Admission::with_room_on_members(FunctionRef<void()> remedy) {
  try {
    return remedy();
  } catch (const Error& error) {
    if (!is_lack_of_space(error)) throw;
  }
  host_room_.give_back();
  archive_room_.make_room({.purpose = Purpose::kDelete});
  remedy();
}

void Admission::release_ring() {
  with_room_on_members([&] { keeper_.release_ring(); });
}

void Admission::shrink_table() {
  with_room_on_members([&] { keeper_.shrink_table(); });
  if (context_.table.size() > context_.log.layout().max_table_entries() / 2) {
    while (restart_.redo_some() || store_.anchor_some()) {
    }
    with_room_on_members([&] { keeper_.shrink_table(); });
  }
  // Otherwise a restart would bring back all the entries that were just dropped.
  keeper_.checkpoint();
}

}  // namespace fosterfs
