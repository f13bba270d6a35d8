// The bytes of log blocks and of the records in them.
#pragma once

#include <optional>

#include "wal/block_source.h"

namespace fosterfs::wal {

inline constexpr size_t kBlockHeaderSize = 64;
inline constexpr size_t kRecordHeaderSize = 38;
inline constexpr size_t kMaxGroupBytes = kMaxBlockBytes - kBlockHeaderSize;

// A block is this header, records, and padding to a whole sector. It is valid only as a whole.
struct BlockHeader {
  Lsn begin;    // the end of the block before it
  Lsn start;    // of this header: `begin`, or whole laps later in a mount's first block
  Lsn durable;  // all before this was durable when the block was written
  uint64_t epoch = 0;
  WallTime time;
  bool consistent = true;
  size_t record_bytes = 0;

  size_t size() const { return round_up(kBlockHeaderSize + record_bytes, kPageSize); }
  Lsn end() const { return start + size(); }

  void encode(uint64_t seed, MutableBytes into) const;
  static std::optional<BlockHeader> decode(ByteView sector, uint64_t seed);
};

// The record that `bytes` start with, if it is whole and was written at `lsn`.
std::optional<Record> decode_record(ByteView bytes, Lsn lsn, uint64_t seed);

inline size_t encoded_size(const Record& record) {
  return kRecordHeaderSize + record.payload.size();
}

// The records of one atomic batch, checksummed before the log is locked. Payloads are borrowed.
class RecordGroup {
 public:
  // Returns the record's offset in the group.
  size_t add(const Record& record);

  size_t size_bytes() const { return size_; }
  std::span<const Record> records() const { return records_; }

  // Gives the records their LSNs, from `first` on, and writes them out.
  void encode(Lsn first, uint64_t seed, MutableBytes into);

 private:
  std::vector<Record> records_;
  std::vector<uint64_t> payload_checksums_;
  size_t size_ = 0;
};

}  // namespace fosterfs::wal
