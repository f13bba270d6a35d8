#include "archive/write/merge.h"

#include "archive/format/loss.h"

namespace fosterfs::archive {

Merge::Merge(Storage& storage, GarbageCollector& garbage, Runs inputs, const PartName& output,
             std::vector<PartPtr> written)
    : storage_(storage),
      garbage_(garbage),
      inputs_(std::move(inputs)),
      output_(output),
      written_(std::move(written)),
      points_(inputs_),
      records_(inputs_) {}

double Merge::progress() const {
  const auto share = [](uint64_t part, uint64_t whole) {
    return std::min(1.0, static_cast<double>(part) / static_cast<double>(whole + 1));
  };
  if (!read_back_) return share(bytes_read_, input_bytes()) * 2 / 3;
  return (2 + share(bytes_verified_, writer_->run().bytes())) / 3;
}

bool Merge::step() {
  uint64_t done = 0;
  while (phase_ != Phase::kDone && done < storage_.tuning.merge_step_bytes) done += advance();
  return phase_ == Phase::kDone;
}

const Run* Merge::culprit() const {
  if (reading_ != nullptr) return reading_;
  if (points_.culprit() != nullptr) return points_.culprit();
  return records_ ? records_->culprit() : nullptr;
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
  Superblock volume;
  for (const RunPtr& run : inputs_) {
    reading_ = run.get();
    update_volume(*run, volume);
  }
  reading_ = nullptr;
  writer_ = std::make_unique<RunWriter>(storage_, garbage_, output_, storage_.part_bytes.load());
  if (written_.empty()) {
    writer_->add(volume);
    phase_ = Phase::kCopyPoints;
  } else {
    writer_->adopt(written_);
    phase_ = Phase::kCopyRecords;
  }
  return kFrameCost;
}

uint64_t Merge::copy_points() {
  const std::optional<Point> point = points_.next();
  if (!point) {
    phase_ = Phase::kCopyRecords;
  } else if (point->lsn > output_.begin) {
    writer_->add(*point);
  }
  return kRecordCost;
}

uint64_t Merge::copy_record() {
  const Record* const record = records_->next();
  if (record == nullptr) {
    records_.reset();
    writer_->finish();
    read_back_.emplace(writer_->run().parts, writer_->records(), written_.size());
    phase_ = Phase::kVerify;
    return kFrameCost;
  }
  if (record->lsn >= output_.begin && record->lsn < output_.end) {
    writer_->add(*record);
  } else if (is_loss(*record) && record->lsn < output_.begin &&
             end_of_loss(*record) > output_.begin) {
    // A backup that ends inside the lost stretch lacks the rest of it.
    writer_->add(loss_record(record->page, output_.begin, end_of_loss(*record)));
  }
  bytes_read_ += record->payload.size();
  return kRecordCost + record->payload.size();
}

uint64_t Merge::verify() {
  const uint64_t bytes = read_back_->step(storage_.store.path());
  bytes_verified_ += bytes;
  if (read_back_->done()) phase_ = Phase::kDone;
  return kFrameCost + bytes;
}

}  // namespace fosterfs::archive
