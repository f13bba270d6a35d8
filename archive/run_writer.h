#pragma once

#include <utility>

#include "archive/janitor.h"
#include "archive/part_writer.h"

namespace fosterfs::archive {

// Appends a point, keeping only the last of each second of the clock, and all that have a name.
void add_thinned(std::vector<Point>& points, Point point);

// Writes a run: first its points, then its records. Parts are published as they fill. Unless the
// run is released, they are discarded again.
class RunWriter {
 public:
  static constexpr uint64_t kOnePart = ~uint64_t{0};

  // A part ends at the first possible cut after `part_bytes` of records.
  RunWriter(Storage& storage, Janitor& janitor, Lsn begin, Lsn end, const Superblock& volume,
            uint64_t part_bytes);
  ~RunWriter();
  RunWriter(const RunWriter&) = delete;
  RunWriter& operator=(const RunWriter&) = delete;

  void add(Point point);
  // Keys must ascend.
  void add(const Record& record);
  // Publishes the last part. The run is durable, and can be read.
  void finish();
  const Run& run() const { return run_; }
  Run release() { return std::exchange(run_, {}); }

 private:
  void write_points(size_t count);
  void publish_part(PageId limit);

  Storage& storage_;
  Janitor& janitor_;
  const uint64_t part_bytes_;
  PartName name_;  // of the open part
  std::unique_ptr<PartWriter> part_;
  std::vector<Point> points_;  // not yet written
  std::optional<RecordKey> last_;
  Run run_;
};

}  // namespace fosterfs::archive
