#pragma once

#include <utility>

#include "archive/write/garbage_collector.h"
#include "archive/write/part_writer.h"

namespace fosterfs::archive {

// Appends a point, keeping only the last of each second of the clock, and all that have a name.
void add_thinned(std::vector<Point>& points, Point point);

// What a step counts for a record beside its payload, and for a small piece of I/O.
inline constexpr uint64_t kRecordCost = 64;
inline constexpr uint64_t kFrameCost = 8 * kKiB;

// Writes a run: its superblock and its points, if it starts at the first page, then its records.
// Parts are published as they fill. Unless the run is released, they are discarded again.
class RunWriter {
 public:
  static constexpr uint64_t kOnePart = ~uint64_t{0};

  // A part ends at the first possible boundary after `part_bytes` of records.
  RunWriter(Storage& storage, GarbageCollector& garbage, const PartName& name, uint64_t part_bytes);
  ~RunWriter();
  RunWriter(const RunWriter&) = delete;
  RunWriter& operator=(const RunWriter&) = delete;

  // Takes over the parts below the first page of `name`, which an earlier writer published.
  void adopt(std::vector<PartPtr> parts) { run_ = {std::move(parts)}; }
  void add(const Superblock& volume) { part_->add_volume(volume); }
  void add(Point point);
  // Keeps the points so far from being thinned out.
  void keep_points() { write_points(points_.size()); }
  // Keys must ascend.
  void add(const Record& record);
  // Publishes the last part. The run is durable, and can be read.
  void finish(PageId limit = PageId::max());
  uint64_t records() const { return records_; }
  // Of the open part, before compression.
  uint64_t record_bytes() const { return part_->record_bytes(); }
  const Run& run() const { return run_; }
  Run release() { return std::exchange(run_, {}); }

 private:
  void write_points(size_t count);
  void publish_part(PageId limit);

  Storage& storage_;
  GarbageCollector& garbage_;
  const uint64_t part_bytes_;
  PartName name_;  // of the open part
  std::unique_ptr<PartWriter> part_;
  std::vector<Point> points_;  // not yet written
  std::optional<RecordKey> last_;
  uint64_t records_ = 0;
  Run run_{.may_free = false};
};

}  // namespace fosterfs::archive
