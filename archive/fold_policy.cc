#include "archive/fold_policy.h"

namespace fosterfs::archive {
namespace {

using namespace std::chrono_literals;

// Each costs about 250 KiB of memory.
constexpr size_t kMaxFoldInputs = 64;
// What a fold may write before it can delete anything: runs of one part are deleted last.
constexpr uint64_t kWorkingSpace = 512 * kMiB;
constexpr uint64_t kMaxStoreReserve = 256 * kMiB;
constexpr uint64_t kLeastParts = 16;
// A fold rewrites the base, so it is not done to gain less than this share of the capacity.
constexpr uint64_t kLeastGainShare = 32;
constexpr Duration kLeastFoldInterval = 1h;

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

// Up to where history is given up for space: the older half of it, or all.
Lsn forced_end(const Runs& runs, const FoldQuestion& question) {
  if (question.effort == FoldEffort::kEverything) return Lsn::max();
  if (!is_short_of_space(runs, question.capacity)) return {};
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

bool has_deleted_mark(const Cuts& cuts, const std::vector<Point>& marks) {
  return std::ranges::any_of(cuts.marks, [&](const Point& cut) {
    return !std::ranges::binary_search(marks, cut.lsn, {}, &Point::lsn);
  });
}

// Whether giving up all history may free enough to be worth a fold.
bool may_free_space(std::span<const RunPtr> runs, const Cuts& old, uint64_t capacity) {
  if (unfolded_bytes(runs) >= capacity / kLeastGainShare) return true;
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
              .part_bytes = std::clamp<uint64_t>(room / kLeastParts, 1, tuning.part_bytes)};
  // The runs after the base may have to be there twice.
  const uint64_t base = bytes - unfolded_bytes(runs);
  const uint64_t rest = room - base - std::min(room - base, space.part_bytes);
  space.foldable_size = base + rest - std::min(rest / 2, kWorkingSpace);
  return space;
}

bool is_short_of_space(const Runs& runs, uint64_t capacity) {
  const uint64_t unfolded = unfolded_bytes(runs);
  return unfolded > capacity / kLeastGainShare &&
         bytes_of(runs) + std::min(unfolded, kWorkingSpace) >= capacity;
}

std::optional<FoldPlan> plan_fold(const Runs& all, const std::vector<Point>& marks,
                                  const FoldQuestion& question, const Tuning& tuning) {
  const std::span<const RunPtr> runs = usable_prefix(all);
  if (runs.empty()) return std::nullopt;
  const Cuts old = runs.front()->is_base() ? read_cuts(runs.front()) : Cuts();
  const Lsn forced = forced_end(all, question);
  const std::optional<Point> horizon =
      find_horizon(runs, question.retention, std::max(forced, old.horizon.lsn));
  if (!horizon) return std::nullopt;

  if (!has_deleted_mark(old, marks)) {
    if (horizon->lsn == old.horizon.lsn) return std::nullopt;
    if (question.effort == FoldEffort::kEverything && runs.size() < kMaxFoldInputs &&
        !may_free_space(runs, old, question.capacity)) {
      return std::nullopt;
    }
  }
  if (question.effort == FoldEffort::kWhenItPays && !forced &&
      !pays(runs, horizon->lsn, question, tuning)) {
    return std::nullopt;
  }

  FoldPlan plan{.end = (*std::ranges::lower_bound(runs, horizon->lsn, {}, &Run::end))->end()};
  plan.cuts.horizon = *horizon;
  for (const Point& mark : marks) {
    if (mark.lsn < horizon->lsn) plan.cuts.marks.push_back(mark);
  }
  return plan;
}

}  // namespace fosterfs::archive
