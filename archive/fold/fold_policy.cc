#include "archive/fold/fold_policy.h"

namespace fosterfs::archive {
namespace {

using namespace std::chrono_literals;

// Each costs about 250 KiB of memory.
constexpr size_t kMaxFoldInputs = 64;
constexpr Duration kLeastFoldInterval = 1h;

std::span<const RunPtr> usable_prefix(const Runs& runs) {
  const auto stop = std::ranges::find_if(
      runs, [](const RunPtr& run) { return run->provisional || run->is_damaged(); });
  return {runs.data(), std::min(static_cast<size_t>(stop - runs.begin()), kMaxFoldInputs)};
}

// As many as a fold has room for, even if it drops nothing.
std::span<const RunPtr> fitting_prefix(std::span<const RunPtr> runs, const Space& space) {
  size_t count = 0;
  for (uint64_t needed = space.part_bytes; count < runs.size(); ++count) {
    needed += held_back(*runs[count]);
    if (needed > space.available) break;
  }
  return runs.first(count);
}

// The history that a run holds. A base has some if it ends after its horizon, of a size that can
// only be guessed.
struct Stretch {
  Lsn begin;
  Lsn end;
  uint64_t bytes = 0;

  static Stretch of(const Run& run, Lsn horizon) {
    if (!run.is_base()) return {run.begin(), run.end(), run.bytes()};
    const Lsn begin = std::min(horizon, run.end());
    return {begin, run.end(), std::min(run.bytes(), run.end() - begin)};
  }
};

// Up to where history is given up for room: none of it, the oldest, or all.
Lsn forced_end(const Runs& runs, Lsn horizon, const FoldQuestion& question) {
  if (question.effort == FoldEffort::kEverything) return Lsn::max();
  const uint64_t lacking = shortfall(runs, question.space, question.retention.expected);
  if (lacking == 0) return {};
  uint64_t history = 0;
  for (const RunPtr& run : runs) history += Stretch::of(*run, horizon).bytes;
  const uint64_t gain = least_gain(question.space);
  if (history <= lacking + gain) {
    return history > gain || question.effort == FoldEffort::kForRoom ? Lsn::max() : Lsn();
  }
  // A little more than is lacking, so that a large base is not rewritten for each run.
  const uint64_t base = bytes_of(runs) - history;
  uint64_t wanted = lacking + std::min(std::max(gain, base / 4), (history - lacking) / 2);
  for (const RunPtr& run : runs) {
    const Stretch stretch = Stretch::of(*run, horizon);
    if (wanted < stretch.bytes) {
      const double share = static_cast<double>(wanted) / static_cast<double>(stretch.bytes);
      return stretch.begin +
             (1 + static_cast<uint64_t>(share * static_cast<double>(stretch.end - stretch.begin)));
    }
    wanted -= stretch.bytes;
  }
  return Lsn::max();
}

bool has_expired(const Point& point, const Retention& retention) {
  return retention.now - point.time >= retention.retain;
}

// The last point that has expired, which must stay so that the oldest retained moment is whole. A
// point from the future was made by a wrong clock: it neither expires nor protects those after it.
// It lies no earlier than `forced`, if any point does.
std::optional<Point> find_horizon(std::span<const RunPtr> runs, const Retention& retention,
                                  Lsn forced) {
  std::optional<Point> horizon;
  PointCursor cursor(runs);
  while (std::optional<Point> point = cursor.next()) {
    if (!point->mark.empty()) continue;
    if ((horizon ? horizon->lsn : Lsn()) < forced || has_expired(*point, retention)) {
      horizon = std::move(point);
    } else if (point->time <= retention.now) {
      break;
    }
  }
  return horizon;
}

bool has_deleted_mark(const FoldPoints& points, const std::vector<Point>& marks) {
  return std::ranges::any_of(points.marks, [&](const Point& kept) {
    return !std::ranges::binary_search(marks, kept.lsn, {}, &Point::lsn);
  });
}

// Whether giving up all history may free enough to be worth a fold.
bool may_free_space(std::span<const RunPtr> runs, const FoldPoints& old, const Space& space) {
  if (unfolded_bytes(runs) >= least_gain(space)) return true;
  return std::ranges::any_of(runs, [&](const RunPtr& run) {
    return run->is_base() ? find_point({run}, WallTime::max())->lsn > old.horizon.lsn
                          : run->may_free;
  });
}

// The base is copied at most twice for each byte that expires, or else rarely.
bool pays(std::span<const RunPtr> runs, Lsn horizon, const FoldQuestion& question,
          const Tuning& tuning) {
  const uint64_t base = runs.front()->is_base() ? runs.front()->bytes() : 0;
  return unfolded_bytes(runs, horizon) >= std::max(base / 2, tuning.least_fold_bytes) ||
         question.since_last_fold >= std::max(question.retention.retain, kLeastFoldInterval);
}

}  // namespace

std::optional<FoldPlan> plan_fold(const Runs& all, const std::vector<Point>& marks,
                                  const FoldQuestion& question, const Tuning& tuning) {
  const std::span<const RunPtr> runs = usable_prefix(all);
  if (runs.empty()) return std::nullopt;
  const FoldPoints old = runs.front()->is_base() ? read_fold_points(runs.front()) : FoldPoints();
  // What deleted marks held goes first, as it may be enough.
  const bool drops_marks = has_deleted_mark(old, marks);
  const Lsn needed = forced_end(all, old.horizon.lsn, question);
  const Lsn forced = drops_marks && question.effort != FoldEffort::kEverything ? Lsn() : needed;
  const Lsn given_up = std::max(forced, old.horizon.lsn);
  std::optional<Point> horizon = find_horizon(runs, question.retention, given_up);
  if (!horizon) return std::nullopt;

  if (!drops_marks) {
    if (horizon->lsn == old.horizon.lsn) return std::nullopt;
    if (forced == Lsn::max() && runs.size() < kMaxFoldInputs &&
        !may_free_space(runs, old, question.space)) {
      return std::nullopt;
    }
  }
  const bool is_pressed = shortfall(all, question.space, question.retention.expected) > 0;
  if (question.effort == FoldEffort::kWhenItPays && !needed && !(drops_marks && is_pressed) &&
      !pays(runs, horizon->lsn, question, tuning)) {
    return std::nullopt;
  }

  // The next fold takes the rest. If not even one run fits, only what it drops can make a fold fit,
  // and the longest drops the most.
  const auto fitting = fitting_prefix(runs, question.space);
  if (fitting.size() < runs.size()) {
    const std::optional<Point> nearer = find_horizon(fitting, question.retention, given_up);
    if (nearer && nearer->lsn > old.horizon.lsn) horizon = nearer;
  }

  FoldPlan plan{.end = (*std::ranges::lower_bound(runs, horizon->lsn, {}, &Run::end))->end()};
  plan.is_one_part = fitting.empty() || fitting.back()->end() < plan.end;
  plan.points.horizon = *horizon;
  plan.cuts_history = horizon->lsn > old.horizon.lsn && !has_expired(*horizon, question.retention);
  for (const Point& mark : marks) {
    if (mark.lsn < horizon->lsn) plan.points.marks.push_back(mark);
  }
  return plan;
}

}  // namespace fosterfs::archive
