#include "archive/read/timeline.h"

#include "archive/format/loss.h"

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

namespace {

// What one run says of the last point at or before a time.
struct Answer {
  std::optional<Point> found;
  bool has_later = false;  // a point after that time follows `found`, or the run's beginning
  bool is_broken = false;  // points are missing before that later one
};

Answer search(const RunPtr& run, WallTime time) {
  Answer answer;
  PointCursor cursor({&run, 1});
  while (std::optional<Point> point = cursor.next()) {
    if (is_break(*point) && !answer.has_later) answer.is_broken = true;
    if (!point->mark.empty()) continue;
    if (point->time > time) {
      answer.has_later = true;
    } else {
      answer = {.found = std::move(point)};
    }
  }
  return answer;
}

}  // namespace

std::optional<Point> find_point(const Runs& runs, WallTime time) {
  std::optional<Point> found;
  std::optional<Error> doubt;  // set while a better point may be among those that cannot be read
  for (auto run = runs.rbegin(); run != runs.rend() && !found; ++run) {
    try {
      Answer answer = search(*run, time);
      found = std::move(answer.found);
      if (answer.has_later) doubt.reset();
      if (answer.is_broken && !(found && found->time == time)) {
        doubt.emplace(kDamaged, "the archive has lost its history of that time; choose another");
      }
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
      doubt = error;
    }
  }
  if (doubt) throw Error(*doubt);
  return found;
}

}  // namespace fosterfs::archive
