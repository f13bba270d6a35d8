// The consistent points of a series of runs.
#pragma once

#include "archive/read/run_cursor.h"

namespace fosterfs::archive {

// Reads the points in the order of their LSNs, a frame at a time. The runs must outlive it.
class PointCursor {
 public:
  explicit PointCursor(std::span<const RunPtr> runs) : runs_(runs) {}

  std::optional<Point> next();
  // After a failure, the run that could not be read.
  const Run* culprit() const { return reading_; }

 private:
  std::span<const RunPtr> runs_;  // from the open one on
  std::optional<RunCursor> cursor_;
  std::vector<Point> frame_;
  size_t next_ = 0;
  const Run* reading_ = nullptr;
};

// The states of which a base holds only the net changes.
struct FoldPoints {
  std::vector<Point> marks;  // before the horizon, in order
  Point horizon;             // every record from here on is kept
};

FoldPoints read_fold_points(const RunPtr& base);

// Archive::time_span() and Archive::point_at().
TimeSpan time_span_of(const Runs& runs);
std::optional<Point> find_point(const Runs& runs, WallTime time);

}  // namespace fosterfs::archive
