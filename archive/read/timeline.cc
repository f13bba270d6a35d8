#include "archive/read/timeline.h"

namespace fosterfs::archive {

std::optional<Point> PointCursor::next() {
  while (next_ == frame_.size()) {
    if (runs_.empty()) return std::nullopt;
    const Run& run = *runs_.front();
    if (!cursor_) cursor_.emplace(run);
    reading_ = &run;
    std::optional<std::vector<Point>> frame =
        run.has_head() ? cursor_->next_points() : std::nullopt;
    reading_ = nullptr;
    if (frame) {
      frame_ = std::move(*frame);
      next_ = 0;
    } else {
      cursor_.reset();
      runs_ = runs_.subspan(1);
    }
  }
  return std::move(frame_[next_++]);
}

FoldPoints read_fold_points(const RunPtr& base) {
  FoldPoints points;
  PointCursor cursor({&base, 1});
  while (std::optional<Point> point = cursor.next()) {
    if (point->mark.empty()) {
      points.horizon = std::move(*point);
      return points;
    }
    if (!points.marks.empty() && point->lsn < points.marks.back().lsn) break;
    points.marks.push_back(std::move(*point));
  }
  base->parts.front()->reject(kDamaged, "its points make no sense");
}

TimeSpan time_span_of(const Runs& runs) {
  TimeSpan span{.newest = find_point(runs, WallTime::max())};
  PointCursor cursor(runs);
  do {
    span.oldest = cursor.next();
  } while (span.oldest && !span.oldest->mark.empty());
  return span;
}

std::optional<Point> find_point(const Runs& runs, WallTime time) {
  std::optional<Point> found;
  std::exception_ptr doubt;  // of a later run that cannot be read, and may have a better point
  for (auto run = runs.rbegin(); run != runs.rend() && !found; ++run) {
    try {
      PointCursor cursor({&*run, 1});
      while (std::optional<Point> point = cursor.next()) {
        if (!point->mark.empty()) continue;
        if (point->time > time) {
          doubt = nullptr;
        } else {
          found = std::move(point);
        }
      }
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
      doubt = std::current_exception();
    }
  }
  if (doubt) std::rethrow_exception(doubt);
  return found;
}

}  // namespace fosterfs::archive
