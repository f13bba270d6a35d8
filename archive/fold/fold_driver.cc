#include "archive/fold/fold_driver.h"

namespace fosterfs::archive {
namespace {

// Looking for expired history reads points, so it is done this often in each retention period.
constexpr int kLooksPerRetention = 64;

}  // namespace

bool FoldDriver::step(const Retention& retention, FoldEffort effort, const Space& space) {
  if (!last_fold_ || plan_) last_fold_ = retention.now;
  const size_t damaged = std::ranges::count_if(*catalog_.runs(), &Run::is_damaged);
  // A fold that keeps some history may not fit where one that keeps none does.
  const bool urgent = effort == FoldEffort::kEverything;
  if (urgent && plan_ && !plan_is_urgent_ && plan_->spills.empty()) abandon();
  try {
    if (!plan_) {
      choose(retention, effort, space);
      plan_is_urgent_ = urgent;
    }
    if (!plan_) return false;
    advance();
  } catch (const Error&) {
    // As for a merge, damage is reported and is no failure. A first base has its own caller to
    // tell.
    const size_t now_damaged = std::ranges::count_if(*catalog_.runs(), &Run::is_damaged);
    if (plan_ && plan_->spills.empty()) abandon();
    if (now_damaged <= damaged) throw;
  }
  return true;
}

bool FoldDriver::inputs_are_damaged(Lsn end) const {
  return std::ranges::any_of(
      *catalog_.runs(), [&](const RunPtr& run) { return run->end() <= end && run->is_damaged(); });
}

void FoldDriver::choose(const Retention& retention, FoldEffort effort, const Space& space) {
  const auto runs = catalog_.runs();
  if (runs->empty() || held_) return;
  if (const RunPtr& base = runs->front(); base->ceiling != PageId::max()) {
    if (inputs_are_damaged(base->end())) return;
    plan_ = {base->end(), read_fold_points(base), base->generation()};
    // What only a mark that has been deleted since would need may be the very thing that did not
    // fit. Nothing can ask for that mark again, and the next fold takes it out of the first parts.
    const std::vector<Point> marks = marks_.settled();
    std::erase_if(plan_->points.marks, [&](const Point& kept) {
      return !std::ranges::binary_search(marks, kept.lsn, {}, &Point::lsn);
    });
    return;
  }

  const bool looked = last_look_ && last_retain_ == retention.retain &&
                      abs(retention.now - *last_look_) < retention.retain / kLooksPerRetention;
  const bool is_pressed = shortfall(*runs, space, retention.expected) > 0;
  if (effort == FoldEffort::kWhenItPays && looked && !is_pressed) return;
  // The marks are read after the runs, so any that is made later lies beyond the fold.
  const std::optional<FoldPlan> plan =
      plan_fold(*runs, marks_.settled(), {retention, effort, space, retention.now - *last_fold_},
                storage_.tuning);
  last_look_ = plan ? std::nullopt : std::optional(retention.now);
  last_retain_ = retention.retain;
  if (!plan) return;
  start(*plan);
  input_bytes_ = 0;
  for (const RunPtr& run : *runs) input_bytes_ += run->end() <= plan->end ? run->bytes() : 0;
}

void FoldDriver::hold(Lsn lsn) {
  held_ = lsn;
  abandon();
}

void FoldDriver::start(FoldPlan plan) {
  plan.generation = ++storage_.last_generation;
  merger_.keep_off(plan.end);
  plan_ = std::move(plan);
}

void FoldDriver::advance() {
  std::unique_ptr<Fold> fold = std::move(fold_);
  if (!fold) fold = std::make_unique<Fold>(storage_, garbage_, *plan_, *catalog_.runs());
  if (!fold->step()) {
    fold_ = std::move(fold);
    return;
  }
  Run base = fold->release();
  const bool whole = base.ceiling == PageId::max();
  const uint64_t written = base.bytes();
  catalog_.install_base(std::move(base));
  // The first part of the new base already ends the moments before its horizon.
  if (plan_->cuts_history) {
    cut_ = {plan_->points.horizon.time, input_bytes_ - std::min(input_bytes_, written)};
  }
  if (!whole) return;
  abandon();
  ++completed_;
}

void FoldDriver::abandon() {
  fold_.reset();
  plan_.reset();
  merger_.keep_off(held_);
}

}  // namespace fosterfs::archive
