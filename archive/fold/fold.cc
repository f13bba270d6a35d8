#include "archive/fold/fold.h"

namespace fosterfs::archive {
namespace {

Run base_so_far(const FoldPlan& plan, const Runs& runs) {
  if (runs.front()->generation() == plan.generation) return *runs.front();
  return {.ceiling = PageId()};
}

Runs inputs_of(const FoldPlan& plan, const Runs& runs, PageId first) {
  Runs inputs;
  for (const RunPtr& seed : plan.seeds) {
    inputs.push_back(std::make_shared<const Run>(seed->from(first)));
  }
  for (const RunPtr& run : runs) {
    if (run->end() <= plan.end && run->generation() != plan.generation &&
        run->end() > plan.seeded_to) {
      inputs.push_back(run);
    }
  }
  return inputs;
}

std::vector<Lsn> lsns_of(const Cuts& cuts) {
  std::vector<Lsn> lsns;
  lsns.reserve(cuts.marks.size() + 1);
  for (const Point& mark : cuts.marks) lsns.push_back(mark.lsn);
  lsns.push_back(cuts.horizon.lsn);
  return lsns;
}

}  // namespace

Fold::Fold(Storage& storage, GarbageCollector& garbage, const FoldPlan& plan, const Runs& runs)
    : storage_(storage),
      base_(base_so_far(plan, runs)),
      inputs_(inputs_of(plan, runs, base_.ceiling)),
      records_(inputs_),
      writer_(storage, garbage, PartName::base(plan.generation, plan.end, base_.ceiling),
              RunWriter::kOnePart),
      filter_(lsns_of(plan.cuts), writer_),
      last_page_(base_.ceiling) {
  if (!base_.ceiling) write_head(plan.cuts);
}

void Fold::write_head(const Cuts& cuts) {
  Superblock volume;
  for (const RunPtr& run : inputs_) update_volume(*run, volume);
  writer_.add(volume);
  for (const Point& mark : cuts.marks) writer_.add(mark);
  writer_.add(cuts.horizon);
  writer_.keep_points();
  PointCursor cursor(inputs_);
  while (std::optional<Point> point = cursor.next()) {
    if (point->lsn > cuts.horizon.lsn && point->mark.empty()) writer_.add(std::move(*point));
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
  const Record* const record = records_.next();
  const PageId cut = record == nullptr ? PageId::max() : span_start(record->page);
  if (record == nullptr || (last_page_ < cut && writer_.record_bytes() >= storage_.part_bytes)) {
    filter_.end_page();
    writer_.finish(cut);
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
