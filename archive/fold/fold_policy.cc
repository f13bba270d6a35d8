#include "archive/fold/fold_policy.h"

namespace fosterfs::archive {
namespace {

using namespace std::chrono_literals;

// Each costs about 250 KiB of memory.
constexpr size_t kMaxFoldInputs = 64;
// What is kept free for a fold to write before it can delete anything.
constexpr uint64_t kWorkingSpace = 512 * kMiB;
constexpr uint64_t kMaxStoreReserve = 256 * kMiB;
constexpr uint64_t kLeastParts = 16;
constexpr Duration kLeastFoldInterval = 1h;

// A fold rewrites the base, so it is not done to gain less than this. It must be due well before
// the runs outgrow its working space.
uint64_t least_gain(uint64_t capacity) { return std::min(capacity / 32, kWorkingSpace / 4); }

// How much of an input a fold may have copied before it can delete any of that.
uint64_t held_back(const Run& run) {
  uint64_t largest = 0;
  for (const PartPtr& part : run.parts) largest = std::max(largest, part->name().size);
  return largest;
}

// The same for all the inputs of a fold that is half done, which cannot take fewer now.
uint64_t held_back_by_fold(const Runs& runs) {
  uint64_t bytes = 0;
  for (const RunPtr& run : runs) bytes += run->has_head() ? 0 : held_back(*run);
  return bytes;
}

// The bytes of the runs after the base that end at or before `lsn`.
uint64_t unfolded_bytes(std::span<const RunPtr> runs, Lsn lsn = Lsn::max()) {
  uint64_t bytes = 0;
  for (const RunPtr& run : runs) {
    if (!run->is_base() && run->end() <= lsn) bytes += run->bytes();
  }
  return bytes;
}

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

// Up to where history is given up for space: the older half of it, or all.
Lsn forced_end(const Runs& runs, const FoldQuestion& question) {
  if (question.effort == FoldEffort::kEverything) return Lsn::max();
  if (!is_short_of_space(runs, question.space.capacity)) return {};
  const uint64_t half = unfolded_bytes(runs) / 2;
  const auto last = std::ranges::partition_point(
      runs, [&](const RunPtr& run) { return unfolded_bytes(runs, run->end()) < half; });
  return (*last)->end();
}

// The last point that has expired, which must stay so that the oldest retained moment is whole. A
// point from the future was made by a wrong clock: it neither expires nor protects those after it.
std::optional<Point> find_horizon(std::span<const RunPtr> runs, const Retention& retention,
                                  Lsn forced) {
  std::optional<Point> horizon;
  PointCursor cursor(runs);
  while (std::optional<Point> point = cursor.next()) {
    if (!point->mark.empty()) continue;
    if (point->lsn <= forced || retention.now - point->time >= retention.retain) {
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
bool may_free_space(std::span<const RunPtr> runs, const FoldPoints& old, uint64_t capacity) {
  if (unfolded_bytes(runs) >= least_gain(capacity)) return true;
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

Space measure_space(const Runs& runs, uint64_t available, uint64_t limit, const Tuning& tuning) {
  const uint64_t bytes = bytes_of(runs);
  const uint64_t room = bytes + std::min(available, ~uint64_t{0} - bytes);
  const uint64_t usable = room - std::min(kMaxStoreReserve, room / 4);
  Space space{.capacity = limit == 0 ? usable : std::min(limit, usable),
              .part_bytes = std::clamp<uint64_t>(room / kLeastParts, 1, tuning.part_bytes),
              .available = available};
  // The runs after the base may have to be there twice.
  const uint64_t base = bytes - unfolded_bytes(runs);
  const uint64_t rest = room - base - std::min(room - base, space.part_bytes);
  const uint64_t working = std::max(std::min(rest / 2, kWorkingSpace), held_back_by_fold(runs));
  space.foldable_size = base + rest - std::min(base + rest, working);
  space.is_tight = bytes >= space.foldable_size || bytes + space.part_bytes >= usable;
  return space;
}

bool is_short_of_space(const Runs& runs, uint64_t capacity) {
  const uint64_t unfolded = unfolded_bytes(runs);
  return unfolded > least_gain(capacity) &&
         bytes_of(runs) + std::min(unfolded, kWorkingSpace) >= capacity;
}

std::optional<FoldPlan> plan_fold(const Runs& all, const std::vector<Point>& marks,
                                  const FoldQuestion& question, const Tuning& tuning) {
  const std::span<const RunPtr> runs = usable_prefix(all);
  if (runs.empty()) return std::nullopt;
  const FoldPoints old = runs.front()->is_base() ? read_fold_points(runs.front()) : FoldPoints();
  const Lsn forced = forced_end(all, question);
  const Lsn given_up = std::max(forced, old.horizon.lsn);
  std::optional<Point> horizon = find_horizon(runs, question.retention, given_up);
  if (!horizon) return std::nullopt;

  if (!has_deleted_mark(old, marks)) {
    if (horizon->lsn == old.horizon.lsn) return std::nullopt;
    if (question.effort == FoldEffort::kEverything && runs.size() < kMaxFoldInputs &&
        !may_free_space(runs, old, question.space.capacity)) {
      return std::nullopt;
    }
  }
  if (question.effort == FoldEffort::kWhenItPays && !forced &&
      !pays(runs, horizon->lsn, question, tuning)) {
    return std::nullopt;
  }

  // The next fold takes the rest. If not even one run fits, only what it drops can make a fold fit,
  // and the longest drops the most.
  if (const auto fitting = fitting_prefix(runs, question.space); fitting.size() < runs.size()) {
    const std::optional<Point> nearer = find_horizon(fitting, question.retention, given_up);
    if (nearer && nearer->lsn > old.horizon.lsn) horizon = nearer;
  }

  FoldPlan plan{.end = (*std::ranges::lower_bound(runs, horizon->lsn, {}, &Run::end))->end()};
  plan.points.horizon = *horizon;
  for (const Point& mark : marks) {
    if (mark.lsn < horizon->lsn) plan.points.marks.push_back(mark);
  }
  return plan;
}

}  // namespace fosterfs::archive
