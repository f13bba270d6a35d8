#include "archive/mend/mended_points.h"

#include "archive/format/loss.h"

namespace fosterfs::archive {

std::optional<Point> MendedPoints::next() {
  while (ready_.empty() && !runs_.empty()) read_frame();
  if (ready_.empty() && (is_broken_ || !last_) && last_ < end_.lsn) take(end_);
  if (ready_.empty()) return std::nullopt;
  Point point = std::move(ready_.front());
  ready_.pop_front();
  return point;
}

void MendedPoints::read_frame() {
  if (runs_.front()->has_head()) {
    const Part& part = *runs_.front()->parts.front();
    const auto found = salvages_.find(part.name().to_string());
    if (found != salvages_.end() && found->second.breaks.contains(next_frame_)) is_broken_ = true;
    if (const auto root = part.root(); next_frame_ < root->points.size()) {
      for (Point& point : part.points(root->points[next_frame_++])) take(std::move(point));
      return;
    }
  }
  runs_ = runs_.subspan(1);
  next_frame_ = 0;
}

void MendedPoints::take(Point point) {
  if (is_break(point)) is_broken_ = true;
  if (!point.mark.empty()) return;
  if (std::exchange(is_broken_, false) && last_) ready_.push_back(break_before(point));
  last_ = point.lsn;
  ready_.push_back(std::move(point));
}

}  // namespace fosterfs::archive
