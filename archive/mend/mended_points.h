#pragma once

#include <deque>
#include <map>

#include "archive/mend/salvage.h"

namespace fosterfs::archive {

using Salvages = std::map<std::string, Salvage>;  // by the name of the part

// The points that are left of some runs, without marks, and with a break wherever others are lost.
class MendedPoints {
 public:
  // The damaged parts of `runs` read only their remains. Both arguments outlive the cursor. `end`
  // stands in for the last point if that is lost.
  MendedPoints(std::span<const RunPtr> runs, const Salvages& salvages, Point end)
      : runs_(runs), salvages_(salvages), end_(std::move(end)) {}

  std::optional<Point> next();

 private:
  void read_frame();
  void take(Point point);

  std::span<const RunPtr> runs_;  // from the open one on
  const Salvages& salvages_;
  const Point end_;
  size_t next_frame_ = 0;
  bool is_broken_ = false;  // points are lost after `last_`
  Lsn last_;
  std::deque<Point> ready_;
};

}  // namespace fosterfs::archive
