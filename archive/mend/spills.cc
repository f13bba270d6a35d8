#include "archive/mend/spills.h"

#include <utility>

#include "archive/write/merge_policy.h"

namespace fosterfs::archive {

Spills::Spills(Storage& storage, GarbageCollector& garbage, Superblock volume)
    : storage_(storage), garbage_(garbage), volume_(std::move(volume)), buffer_(storage.tuning) {}

void Spills::add(const Record& record) {
  if (!buffer_.fits({&record, 1})) flush();
  buffer_.add(record);
}

void Spills::flush() {
  RunWriter writer(storage_, garbage_, PartName::spill(++files_made_), RunWriter::kOnePart);
  writer.add(volume_);
  std::optional<RecordKey> last;
  for (const Record& record : buffer_.sort()) {
    if (std::exchange(last, RecordKey::of(record)) != RecordKey::of(record)) writer.add(record);
  }
  writer.finish();
  levels_.front().push_back(std::make_shared<const Run>(writer.release()));
  buffer_.truncate(0);
}

bool Spills::merge_step() {
  std::unique_ptr<Merge> merge = std::move(merge_);
  if (!merge) {
    const auto level =
        std::ranges::find_if(levels_, [](const Runs& files) { return files.size() >= kMaxFanIn; });
    if (level == levels_.end()) return false;
    merging_ = static_cast<size_t>(level - levels_.begin());
    merge = std::make_unique<Merge>(storage_, garbage_,
                                    Runs(level->begin(), level->begin() + kMaxFanIn),
                                    PartName::spill(++files_made_));
  }
  if (!merge->step()) {
    merge_ = std::move(merge);
    return true;
  }
  if (levels_.size() == merging_ + 1) levels_.emplace_back();
  levels_[merging_ + 1].push_back(std::make_shared<const Run>(merge->release()));
  for (const RunPtr& input : merge->inputs()) garbage_.discard(*input);
  levels_[merging_].erase(levels_[merging_].begin(), levels_[merging_].begin() + kMaxFanIn);
  return true;
}

Runs Spills::runs() const {
  Runs all;
  for (const Runs& files : levels_) all.insert(all.end(), files.begin(), files.end());
  return all;
}

void Spills::discard() {
  merge_.reset();
  for (const RunPtr& file : runs()) garbage_.discard(*file);
  levels_.assign(1, {});
}

}  // namespace fosterfs::archive
