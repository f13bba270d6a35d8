#include "wal/format.h"

#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "wal/layout.h"

namespace fosterfs::wal {
namespace {

constexpr size_t kChecksumSize = 8;
constexpr uint32_t kBlockMagic = 0x4b4c4246;  // "FBLK"
constexpr uint32_t kConsistentFlag = 1;

// Covers the LSN, so a record from an earlier lap or mount fails at the same place in the ring.
uint64_t record_checksum(ByteView header, uint64_t payload_checksum, Lsn lsn, uint64_t seed) {
  std::array<uint8_t, kRecordHeaderSize + 8> covered{};
  copy_bytes(header.first(kRecordHeaderSize), covered);
  store_le(covered.data(), lsn.value());
  store_le(&covered[kRecordHeaderSize], payload_checksum);
  return checksum(covered, seed);
}

uint64_t header_checksum(ByteView header, uint64_t seed) {
  return checksum(header.subspan(kChecksumSize, kBlockHeaderSize - kChecksumSize), seed);
}

bool plausible(const Record& record) {
  if (!record.page || record.page.value() >> 62 != 0) return false;
  if (record.is_tombstone()) {
    return record.argument > 0 &&
           (record.page.value() % kTombstoneSpan) + record.argument <= kTombstoneSpan;
  }
  return record.previous < record.lsn && record.is_image() != bool{record.previous};
}

}  // namespace

void BlockHeader::encode(uint64_t seed, MutableBytes into) const {
  Bytes bytes;
  bytes.reserve(kBlockHeaderSize);
  Encoder out(bytes);
  out.u64(0).u32(kBlockMagic).u32(consistent ? kConsistentFlag : 0);
  out.u64(begin.value()).u64(start.value()).u64(durable.value()).u64(epoch);
  out.u64(time.time_since_epoch().count()).u64(record_bytes);
  store_le(bytes.data(), header_checksum(bytes, seed));
  copy_bytes(bytes, into);
}

std::optional<BlockHeader> BlockHeader::decode(ByteView sector, uint64_t seed) {
  Decoder in(sector, "log block");
  const uint64_t expected = in.u64();
  if (in.u32() != kBlockMagic || header_checksum(sector, seed) != expected) return std::nullopt;
  BlockHeader header;
  header.consistent = (in.u32() & kConsistentFlag) != 0;
  header.begin = Lsn(in.u64());
  header.start = Lsn(in.u64());
  header.durable = Lsn(in.u64());
  header.epoch = in.u64();
  header.time = WallTime(Duration(in.u64()));
  header.record_bytes = in.u64();
  if (header.record_bytes > kMaxGroupBytes || header.start < header.begin ||
      header.start >= kLsnLimit || header.end() >= kLsnLimit) {
    return std::nullopt;
  }
  return header;
}

std::optional<Record> decode_record(ByteView bytes, Lsn lsn, uint64_t seed) {
  if (bytes.size() < kRecordHeaderSize) return std::nullopt;
  Decoder in(bytes, "log record");
  const uint64_t expected = in.u64();
  Record record{.lsn = lsn};
  record.page = PageId(in.u64());
  record.previous = Lsn(in.u64());
  record.page_checksum = in.u64();
  const size_t size = in.u16();
  record.argument = in.u16();
  const uint8_t type = in.u8();
  in.u8();  // marks the last record of a batch
  if (!is_record_type(type) || size > std::min(kMaxRecordPayload, in.rest().size())) {
    return std::nullopt;
  }
  record.type = static_cast<RecordType>(type);
  record.payload = in.raw(size);
  if (record_checksum(bytes, checksum(record.payload), lsn, seed) != expected ||
      !plausible(record)) {
    return std::nullopt;
  }
  return record;
}

size_t RecordGroup::add(const Record& record) {
  FOSTERFS_CHECK(record.payload.size() <= kMaxRecordPayload);
  records_.push_back(record);
  const bool whole_page =
      record.type == RecordType::kDataImage && record.payload.size() == kPageSize;
  payload_checksums_.push_back(whole_page ? record.page_checksum : checksum(record.payload));
  const size_t offset = size_;
  size_ += encoded_size(record);
  return offset;
}

void RecordGroup::encode(Lsn first, uint64_t seed, MutableBytes into) {
  size_t offset = 0;
  for (size_t i = 0; i < records_.size(); ++i) {
    Record& record = records_[i];
    record.lsn = first + offset;
    FOSTERFS_CHECK(plausible(record));
    const MutableBytes out = into.subspan(offset);
    store_le(&out[8], record.page.value());
    store_le(&out[16], record.previous.value());
    store_le(&out[24], record.page_checksum);
    store_le(&out[32], static_cast<uint16_t>(record.payload.size()));
    store_le(&out[34], record.argument);
    out[36] = static_cast<uint8_t>(record.type);
    out[37] = i + 1 == records_.size() ? 1 : 0;
    store_le(out.data(), record_checksum(out, payload_checksums_[i], record.lsn, seed));
    copy_bytes(record.payload, out.subspan(kRecordHeaderSize));
    offset += encoded_size(record);
  }
}

}  // namespace fosterfs::wal
