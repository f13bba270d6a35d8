#include "archive/write/sort_buffer.h"

#include "src/base/error.h"

namespace fosterfs::archive {

SortBuffer::SortBuffer(const Tuning& tuning)
    : max_records_(tuning.sort_records), payloads_(round_up(tuning.sort_bytes, kPageSize)) {
  FOSTERFS_CHECK(max_records_ > 0 && payloads_.size() >= kMaxRecordPayload);
  records_.reserve(max_records_);
}

bool SortBuffer::fits(std::span<const Record> records) const {
  size_t bytes = used_;
  for (const Record& record : records) bytes += record.payload.size();
  return bytes <= payloads_.size() && records_.size() + records.size() <= max_records_;
}

void SortBuffer::add(const Record& record) {
  const MutableBytes payload = payloads_.bytes().subspan(used_, record.payload.size());
  copy_bytes(record.payload, payload);
  used_ += payload.size();
  records_.push_back(record);
  records_.back().payload = payload;
}

void SortBuffer::truncate(size_t count) {
  records_.resize(count);
  used_ = 0;
  for (const Record& record : records_) used_ += record.payload.size();
}

void SortBuffer::grow() {
  truncate(0);
  payloads_ = AlignedBuffer(2 * payloads_.size());
  max_records_ *= 2;
}

std::span<const Record> SortBuffer::sort() {
  std::ranges::sort(records_, [](const Record& left, const Record& right) {
    return RecordKey::of(left) < RecordKey::of(right);
  });
  return records_;
}

}  // namespace fosterfs::archive
