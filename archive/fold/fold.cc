#include "archive/fold/fold.h"

#include "archive/format/loss.h"

namespace fosterfs::archive {
namespace {

// The runs just as they are.
class PlainInput final : public FoldInput {
 public:
  explicit PlainInput(const Runs& runs) : runs_(runs), points_(runs), records_(runs) {}

  Superblock volume() override {
    Superblock volume;
    for (const RunPtr& run : runs_) update_volume(*run, volume);
    return volume;
  }
  std::optional<Point> next_point() override { return points_.next(); }
  const Record* next_record() override { return records_.next(); }

 private:
  const Runs& runs_;
  PointCursor points_;
  MergedCursor records_;
};

Run base_so_far(const FoldPlan& plan, const Runs& runs) {
  if (runs.front()->generation() == plan.generation) return *runs.front();
  return {.ceiling = PageId()};
}

Runs inputs_of(const FoldPlan& plan, const Runs& runs, PageId first) {
  Runs inputs;
  for (const RunPtr& spill : plan.spills) {
    inputs.push_back(std::make_shared<const Run>(spill->from(first)));
  }
  for (const RunPtr& run : runs) {
    if (run->end() <= plan.end && run->generation() != plan.generation &&
        run->end() > plan.spilled_to) {
      inputs.push_back(run);
    }
  }
  return inputs;
}

std::vector<Lsn> lsns_of(const FoldPoints& points) {
  std::vector<Lsn> lsns;
  lsns.reserve(points.marks.size() + 1);
  for (const Point& mark : points.marks) lsns.push_back(mark.lsn);
  lsns.push_back(points.horizon.lsn);
  return lsns;
}

}  // namespace

Fold::Fold(Storage& storage, GarbageCollector& garbage, const FoldPlan& plan, const Runs& runs)
    : Fold(storage, garbage, plan, runs,
           [](const Runs& inputs, PageId) -> std::unique_ptr<FoldInput> {
             return std::make_unique<PlainInput>(inputs);
           }) {}

Fold::Fold(Storage& storage, GarbageCollector& garbage, const FoldPlan& plan, const Runs& runs,
           OpenInput open_input)
    : storage_(storage),
      is_one_part_(plan.is_one_part),
      base_(base_so_far(plan, runs)),
      inputs_(inputs_of(plan, runs, base_.ceiling)),
      input_(open_input(inputs_, base_.ceiling)),
      writer_(storage, garbage, PartName::base(plan.generation, plan.end, base_.ceiling),
              RunWriter::kOnePart),
      filter_(lsns_of(plan.points), writer_),
      last_page_(base_.ceiling) {
  if (!base_.ceiling) write_head(plan.points);
}

void Fold::write_head(const FoldPoints& points) {
  writer_.add(input_->volume());
  for (const Point& mark : points.marks) writer_.add(mark);
  writer_.add(points.horizon);
  writer_.keep_points();
  while (std::optional<Point> point = input_->next_point()) {
    const bool is_mark = !point->mark.empty() && !is_break(*point);
    if (point->lsn > points.horizon.lsn && !is_mark) writer_.add(std::move(*point));
  }
}

bool Fold::step() {
  for (uint64_t done = 0; done < storage_.tuning.merge_step_bytes;) {
    done += read_back_ ? kFrameCost + read_back_->step(storage_.store.path()) : copy_record();
    if (read_back_ && read_back_->done()) return true;
  }
  return false;
}

uint64_t Fold::copy_record() {
  const Record* const record = input_->next_record();
  const PageId boundary = record == nullptr ? PageId::max() : span_start(record->page);
  if (record == nullptr ||
      (last_page_ < boundary && !is_one_part_ && writer_.record_bytes() >= storage_.part_bytes)) {
    filter_.end_page();
    writer_.finish(boundary);
    read_back_.emplace(writer_.run().parts, writer_.records());
    return kFrameCost;
  }
  filter_.add(*record);
  last_page_ = record->page;
  return kRecordCost + record->payload.size();
}

Run Fold::release() {
  base_.parts.push_back(writer_.release().parts.front());
  base_.ceiling = base_.parts.back()->name().limit;
  return std::move(base_);
}

}  // namespace fosterfs::archive
