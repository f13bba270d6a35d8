#pragma once

#include <atomic>

#include "src/base/ids.h"
#include "src/io/device.h"
#include "src/member/superblock.h"

namespace fosterfs::wal {

// No stored LSN reaches this, so sums and differences of two never overflow.
inline constexpr Lsn kLsnLimit{uint64_t{1} << 62};

// Where things lie on the log device: the superblocks, two checkpoint slots, then the ring.
// Thread-safe. A volume's layout changes when its log shrinks, so whoever needs several answers
// that agree takes a copy, unless it holds up that change.
class Layout {
 public:
  static constexpr uint64_t kMinLogBytes = 8 * kMiB;

  // Throws kDamaged if the superblock gives a size that no log has.
  explicit Layout(const Superblock& superblock);
  Layout(const Layout& other) : log_bytes_(other.log_bytes()), seed_(other.seed_) {}
  Layout& operator=(const Layout&) = delete;

  // The size of the smallest log in whose slots a page table of that many bytes fits.
  static uint64_t least_log_bytes(uint64_t table_bytes);

  uint64_t log_bytes() const { return log_bytes_; }
  void resize(uint64_t log_bytes);

  uint64_t slot_offset(size_t slot) const { return kSuperblockArea + (slot * slot_bytes()); }
  uint64_t slot_bytes() const { return slot_bytes_of(log_bytes_); }
  // How many pages the page table may hold, so that a checkpoint always fits its slot.
  size_t max_table_entries() const;

  uint64_t ring_bytes() const {
    const uint64_t bytes = log_bytes_;
    return bytes - kSuperblockArea - (2 * slot_bytes_of(bytes));
  }
  // The most that may be issued beyond the durable end of the log.
  uint64_t window_bytes() const {
    return std::min(8 * kMiB, round_down(ring_bytes() / 2, kPageSize));
  }
  // The ring space between two LSNs. Each mount skips whole laps, which take none.
  uint64_t distance(Lsn from, Lsn to) const { return (to - from) % ring_bytes(); }

  // Seeds the checksums of blocks, records and checkpoints.
  uint64_t seed() const { return seed_; }

  // Both take whole sectors, and wrap around the end of the ring.
  void read_ring(Device& device, Lsn from, MutableBytes into) const;
  void plan_write(Lsn at, ByteView bytes, std::vector<WriteOp>& ops) const;

 private:
  static uint64_t slot_bytes_of(uint64_t log_bytes);
  uint64_t offset_of(Lsn lsn) const { return slot_offset(2) + (lsn.value() % ring_bytes()); }
  uint64_t bytes_before_wrap(Lsn lsn) const { return ring_bytes() - (lsn.value() % ring_bytes()); }

  std::atomic<uint64_t> log_bytes_;
  const uint64_t seed_;
};

}  // namespace fosterfs::wal
