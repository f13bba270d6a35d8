#include "wal/layout.h"

#include <array>

#include "src/base/error.h"

namespace fosterfs::wal {
namespace {

constexpr uint64_t kMaxEntryBytes = 32;
// A slot's room for all but the page table.
constexpr uint64_t kSlotOverhead = 128 * kKiB;
constexpr uint64_t kLogBytesPerSlotByte = 32;
constexpr uint64_t kMinSlotBytes = 512 * kKiB;
constexpr uint64_t kMaxSlotBytes = (8 * kMiB) + kSlotOverhead;

}  // namespace

Layout::Layout(const Superblock& superblock)
    : log_bytes_(superblock.log_bytes), seed_(superblock.volume.seed() ^ superblock.log_salt) {
  if (superblock.log_bytes < kMinLogBytes || superblock.log_bytes % kPageSize != 0) {
    fail(kDamaged, "{}: the superblock gives the log an impossible size of {} bytes",
         superblock.member(Role::kLog).path, superblock.log_bytes);
  }
}

uint64_t Layout::slot_bytes_of(uint64_t log_bytes) {
  return std::clamp(round_down(log_bytes / kLogBytesPerSlotByte, kPageSize), kMinSlotBytes,
                    kMaxSlotBytes);
}

uint64_t Layout::least_log_bytes(uint64_t table_bytes) {
  const uint64_t slot = round_up(table_bytes + kSlotOverhead, kPageSize);
  return slot <= kMinSlotBytes ? kMinLogBytes : slot * kLogBytesPerSlotByte;
}

void Layout::resize(uint64_t log_bytes) {
  FOSTERFS_CHECK(log_bytes >= kMinLogBytes && log_bytes % kPageSize == 0);
  log_bytes_ = log_bytes;
}

size_t Layout::max_table_entries() const { return (slot_bytes() - kSlotOverhead) / kMaxEntryBytes; }

void Layout::read_ring(Device& device, Lsn from, MutableBytes into) const {
  const size_t first = std::min<uint64_t>(into.size(), bytes_before_wrap(from));
  const std::array<ReadOp, 2> ops = {
      {{offset_of(from), into.first(first)}, {offset_of(from + first), into.subspan(first)}}};
  device.read(std::span(ops).first(first < into.size() ? 2 : 1));
}

void Layout::plan_write(Lsn at, ByteView bytes, std::vector<WriteOp>& ops) const {
  const size_t first = std::min<uint64_t>(bytes.size(), bytes_before_wrap(at));
  ops.push_back({offset_of(at), bytes.first(first)});
  if (first < bytes.size()) ops.push_back({offset_of(at + first), bytes.subspan(first)});
}

}  // namespace fosterfs::wal
