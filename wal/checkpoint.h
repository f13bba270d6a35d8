#pragma once

#include <array>

#include "src/base/aligned_buffer.h"
#include "wal/block_source.h"
#include "wal/layout.h"
#include "wal/mirror.h"
#include "wal/page_table.h"

namespace fosterfs::wal {

// A block boundary, and the epoch of the block that ends there.
struct Boundary {
  Lsn lsn = kFirstLsn;
  uint64_t epoch = 0;

  bool operator==(const Boundary&) const = default;
};

// All that restart needs besides the log from `begin` on. It is fuzzy: `pages` may already reflect
// some of that log.
struct Checkpoint {
  Boundary begin;
  Lsn archived = kFirstLsn;  // the archive reached at least this far
  std::vector<PageState> pages;
  uint64_t restore_generation = 0;  // the data device that `restored` describes
  std::vector<PageRange> restored;  // ascending; only the first few thousand are kept
  std::vector<PageId> hot_pages;    // ascending; kept as far as there is room

  // The log must be kept from here on.
  Lsn oldest_needed() const;
  bool operator==(const Checkpoint&) const = default;
};

// Throws EFBIG if the page table does not fit in `capacity` bytes.
Bytes encode_checkpoint(const Checkpoint& checkpoint, size_t capacity);
// Throws kDamaged.
Checkpoint decode_checkpoint(ByteView bytes);

// The two slots, written in turn. The log is kept for both, so either is enough for a restart.
// They lie outside the ring, so that making room in the log takes none. Not thread-safe.
class CheckpointSlots {
 public:
  CheckpointSlots(Mirror& mirror, const Layout& layout) : mirror_(mirror), layout_(layout) {}
  CheckpointSlots(Device& device, const Layout& layout)
      : only_(std::make_unique<Mirror>(device)), mirror_(*only_), layout_(layout) {}

  // The newest checkpoint that is whole. Throws kDamaged if neither is.
  Checkpoint load();
  // Gives the copies of a mirror the slots that load() found best.
  void mend();
  // Durable on return. The log must be durable up to all that the checkpoint reflects.
  // After a shortage, the next write goes to the same slot.
  void write(const Checkpoint& checkpoint);
  // Moves the slots to where a smaller log has them. Neither may need any of the ring.
  // `change_layout` must record the new size, and then resize the layout of these slots.
  void shrink(const Layout& smaller, FunctionRef<void()> change_layout);
  // The device now holds what `other` wrote.
  void adopt(const CheckpointSlots& other) { slots_ = other.slots_; }
  Lsn oldest_needed() const { return std::min(slots_[0].needed, slots_[1].needed); }
  Lsn newest_begin() const { return std::max(slots_[0].begin, slots_[1].begin); }

 private:
  struct Slot {
    uint64_t sequence = 0;  // zero if it holds nothing usable
    Lsn begin;
    Lsn needed = Lsn::max();
  };

  struct Found {
    uint64_t sequence = 0;
    Checkpoint checkpoint;
    AlignedBuffer bytes;
  };

  struct Repair {
    std::shared_ptr<Device> copy;
    size_t index = 0;
  };

  std::optional<Found> read_copy(Device& copy, size_t index) const;
  // From the copy that holds the newest.
  std::optional<Found> read_slot(size_t index);

  void write_slot(size_t index, const Checkpoint& checkpoint, uint64_t slot_bytes);

  const std::unique_ptr<Mirror> only_;  // if it was given a device
  Mirror& mirror_;
  const Layout& layout_;
  std::array<Slot, 2> slots_;
  std::vector<Repair> repairs_;
};

}  // namespace fosterfs::wal
