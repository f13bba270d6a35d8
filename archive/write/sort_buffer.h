#pragma once

#include "archive/format/layout.h"
#include "archive/format/tuning.h"
#include "src/base/aligned_buffer.h"

namespace fosterfs::archive {

// Holds copies of records for sorting. Its memory is touched only as needed.
class SortBuffer {
 public:
  explicit SortBuffer(const Tuning& tuning);

  size_t size() const { return records_.size(); }
  bool fits(std::span<const Record> records) const;
  // The record must fit, and be newer than the others.
  void add(const Record& record);
  // Keeps the `count` oldest records.
  void truncate(size_t count);
  // Empties it, and doubles its room.
  void grow();
  // Only truncate(0) may follow.
  std::span<const Record> sort();

 private:
  size_t max_records_;
  AlignedBuffer payloads_;
  size_t used_ = 0;
  std::vector<Record> records_;  // in LSN order, as are their payloads
};

}  // namespace fosterfs::archive
