#include "archive/read/merged_cursor.h"

namespace fosterfs::archive {

MergedCursor::MergedCursor(Runs runs) : runs_(std::move(runs)) {
  inputs_.reserve(runs_.size());
  for (const RunPtr& run : runs_) inputs_.push_back({run.get(), RunCursor(*run)});
}

const Record* MergedCursor::next() {
  Input* lowest = nullptr;
  for (Input& input : inputs_) {
    if (std::exchange(input.spent, false)) {
      reading_ = input.run;
      input.record = input.cursor.next();
      reading_ = nullptr;
    }
    if (input.record == nullptr) continue;
    if (lowest == nullptr || RecordKey::of(*input.record) < RecordKey::of(*lowest->record)) {
      lowest = &input;
    }
  }
  if (lowest == nullptr) return nullptr;

  const Record* chosen = lowest->record;
  for (Input& input : inputs_) {
    input.spent = input.record != nullptr && RecordKey::of(*input.record) == RecordKey::of(*chosen);
    if (input.spent && input.record->is_image()) chosen = input.record;
  }
  return chosen;
}

}  // namespace fosterfs::archive
