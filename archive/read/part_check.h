#pragma once

#include "archive/read/part.h"

namespace fosterfs::archive {

// Checks a part piece by piece, around the caches: every checksum, the order of the records, and
// that the index describes them exactly. It holds nothing of the part between pieces.
class PartCheck {
 public:
  // Checks a few frames of points, or one leaf with its blocks, and returns the bytes that they
  // take. It may be called again after a failure.
  uint64_t step(const Part& part);
  bool done() const { return done_; }
  uint64_t records() const { return records_; }

 private:
  uint64_t check_leaf(const Part& part, const Child& entry);

  bool started_ = false;
  bool done_ = false;
  size_t next_points_ = 0;
  size_t next_leaf_ = 0;
  std::optional<RecordKey> last_;
  uint64_t records_ = 0;
};

// Checks the parts of a run that has just been written.
class ReadBack {
 public:
  // `records` is the count in all but the first `uncounted` parts.
  ReadBack(std::vector<PartPtr> parts, uint64_t records, size_t uncounted = 0)
      : parts_(std::move(parts)), uncounted_(uncounted), unread_(records) {}

  // Returns the bytes that it read. Throws kDamaged.
  uint64_t step(const std::string& path);
  bool done() const { return next_ == parts_.size(); }

 private:
  std::vector<PartPtr> parts_;
  size_t uncounted_;
  size_t next_ = 0;
  PartCheck check_;
  uint64_t unread_;
};

}  // namespace fosterfs::archive
