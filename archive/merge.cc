#include "archive/merge.h"

namespace fosterfs::archive {
namespace {

constexpr uint64_t kRecordCost = 64;
constexpr uint64_t kFrameCost = 8 * kKiB;

}  // namespace

Merge::Merge(Storage& storage, Janitor& janitor, Runs inputs)
    : storage_(storage), janitor_(janitor), inputs_(std::move(inputs)) {
  cursors_.reserve(inputs_.size());
  for (const RunPtr& run : inputs_) cursors_.push_back({run.get(), RunCursor(*run)});
}

uint64_t Merge::input_bytes() const {
  uint64_t total = 0;
  for (const RunPtr& run : inputs_) total += run->bytes();
  return total;
}

bool Merge::step() {
  uint64_t done = 0;
  while (phase_ != Phase::kDone && done < storage_.tuning.merge_step_bytes) done += advance();
  return phase_ == Phase::kDone;
}

uint64_t Merge::advance() {
  switch (phase_) {
    case Phase::kStart:
      return start();
    case Phase::kCopyPoints:
      return copy_points();
    case Phase::kCopyRecords:
      return copy_record();
    default:
      return verify();
  }
}

uint64_t Merge::start() {
  reading_ = inputs_.back().get();
  const Superblock volume = reading_->parts.front()->volume();
  reading_ = nullptr;
  writer_ = std::make_unique<RunWriter>(storage_, janitor_, inputs_.front()->begin(),
                                        inputs_.back()->end(), volume, storage_.tuning.part_bytes);
  phase_ = Phase::kCopyPoints;
  return kFrameCost;
}

uint64_t Merge::copy_points() {
  Input& input = cursors_[points_input_];
  reading_ = input.run;
  std::optional<std::vector<Point>> points = input.cursor.next_points();
  reading_ = nullptr;
  if (points) {
    for (Point& point : *points) writer_->add(std::move(point));
  } else {
    pull(input);
    if (++points_input_ == cursors_.size()) phase_ = Phase::kCopyRecords;
  }
  return kFrameCost;
}

uint64_t Merge::copy_record() {
  Input* lowest = nullptr;
  for (Input& input : cursors_) {
    // Of two inputs at the same page, the earlier has the lower LSN.
    if (input.record != nullptr &&
        (lowest == nullptr || input.record->page < lowest->record->page)) {
      lowest = &input;
    }
  }
  if (lowest == nullptr) {
    cursors_.clear();
    writer_->finish();
    read_back_.emplace(writer_->run().parts, records_);
    phase_ = Phase::kVerify;
    return kFrameCost;
  }
  const uint64_t cost = kRecordCost + lowest->record->payload.size();
  writer_->add(*lowest->record);
  ++records_;
  pull(*lowest);
  return cost;
}

void Merge::pull(Input& input) {
  reading_ = input.run;
  input.record = input.cursor.next();
  reading_ = nullptr;
}

uint64_t Merge::verify() {
  const uint64_t bytes = read_back_->step(storage_.store.path());
  if (read_back_->done()) phase_ = Phase::kDone;
  return kFrameCost + bytes;
}

}  // namespace fosterfs::archive
