#include "archive/write/merger.h"

#include "archive/write/merge_policy.h"

namespace fosterfs::archive {
namespace {

// Each holds about 3 MiB.
constexpr size_t kMaxMerges = 3;
// How much smaller a merge must be to go ahead of another.
constexpr uint64_t kOvertakingRatio = 4;
// An I/O error may pass, but a bad sector does not.
constexpr unsigned kMaxReadFailures = 3;

}  // namespace

bool Merger::step(uint64_t room) {
  const MutexLock lock(mutex_);
  start_if_due(room);
  if (merges_.empty()) return false;
  std::unique_ptr<Merge> merge = std::move(merges_.back());
  merges_.pop_back();
  try {
    if (!merge->step()) {
      merges_.push_back(std::move(merge));
      return true;
    }
  } catch (const Error& error) {
    const Run* const culprit = merge->culprit();
    if (culprit == nullptr || error.is_shortage()) throw;
    if (culprit->is_damaged()) return true;
    ++read_failures_[culprit->begin()];
    throw;
  }
  catalog_.install(merge->release());
  for (const RunPtr& run : merge->inputs()) read_failures_.erase(run->begin());
  ++completed_;
  return true;
}

bool Merger::abandon() {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(std::exchange(merges_, {}), [&](const auto& merge) {
    return merge->input_bytes() > storage_.tuning.small_merge_bytes;
  });
}

void Merger::keep_off(Lsn lsn) {
  const MutexLock lock(mutex_);
  off_limits_ = lsn;
  std::erase_if(merges_, [&](const auto& merge) { return merge->inputs().front()->begin() < lsn; });
}

void Merger::start_if_due(uint64_t room) {
  if (merges_.size() == kMaxMerges) return;
  const auto runs = catalog_.runs();
  std::vector<uint64_t> sizes;
  for (const RunPtr& run : *runs) sizes.push_back(can_merge(run) ? run->bytes() : 0);
  const uint64_t max_bytes =
      merges_.empty() ? kAnySize : merges_.back()->input_bytes() / kOvertakingRatio;
  if (const auto choice = choose_merge(sizes, max_bytes, storage_.tuning)) {
    const auto inputs = std::span(*runs).subspan(choice->first, choice->count);
    auto merge =
        std::make_unique<Merge>(storage_, garbage_, Runs(inputs.begin(), inputs.end()),
                                PartName::run(inputs.front()->begin(), inputs.back()->end()));
    if (merge->input_bytes() <= std::max(room, storage_.tuning.small_merge_bytes)) {
      merges_.push_back(std::move(merge));
    }
  }
}

bool Merger::can_merge(const RunPtr& run) const {
  const auto failures = read_failures_.find(run->begin());
  if (failures != read_failures_.end() && failures->second >= kMaxReadFailures) return false;
  if (run->is_base() || !run->has_head() || run->begin() < off_limits_) return false;
  if (run->provisional || run->is_damaged()) return false;
  return std::ranges::none_of(
      merges_, [&](const auto& merge) { return std::ranges::count(merge->inputs(), run) > 0; });
}

}  // namespace fosterfs::archive
