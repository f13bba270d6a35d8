#include "archive/write/merge_policy.h"

namespace fosterfs::archive {
namespace {

constexpr double kSmallMergeGrowth = 4;
constexpr double kLeastGrowth = 2;
// Or a backlog of equal runs would be merged a few at a time, ahead of one merge of many.
constexpr double kLimitedMergeGrowth = 8;

std::optional<MergeChoice> greatest_growth(std::span<const uint64_t> sizes, uint64_t max_bytes,
                                           double least) {
  std::optional<MergeChoice> best;
  double best_growth = 0;
  for (size_t first = 0; first < sizes.size(); ++first) {
    uint64_t total = 0;
    uint64_t largest = 0;
    for (size_t count = 1; count <= std::min(kMaxFanIn, sizes.size() - first); ++count) {
      const uint64_t size = sizes[first + count - 1];
      if (size == 0 || size > max_bytes - total) break;
      total += size;
      largest = std::max(largest, size);
      const double growth = static_cast<double>(total) / static_cast<double>(largest);
      if (growth >= least && growth > best_growth) {
        best = {first, count};
        best_growth = growth;
      }
    }
  }
  return best;
}

// The two neighbours that are cheapest to join, if more than `limit` pairs could be. Runs that are
// apart from the others do not count, or they would have the others merged again and again.
std::optional<MergeChoice> smallest_pair(std::span<const uint64_t> sizes, size_t limit) {
  uint64_t least = kAnySize;
  std::optional<MergeChoice> best;
  size_t pairs = 0;
  for (size_t first = 0; first + 1 < sizes.size(); ++first) {
    if (sizes[first] == 0 || sizes[first + 1] == 0) continue;
    ++pairs;
    if (const uint64_t total = sizes[first] + sizes[first + 1]; total <= least) {
      best = {first, 2};
      least = total;
    }
  }
  return pairs > limit ? best : std::nullopt;
}

}  // namespace

std::optional<MergeChoice> choose_merge(std::span<const uint64_t> sizes, uint64_t max_bytes,
                                        const Tuning& tuning) {
  const uint64_t small = std::min(max_bytes, tuning.small_merge_bytes);
  if (const auto choice = greatest_growth(sizes, small, kSmallMergeGrowth)) return choice;
  const auto usable = std::ranges::count_if(sizes, [](uint64_t size) { return size != 0; });
  if (static_cast<size_t>(usable) <= tuning.run_target) return std::nullopt;
  if (max_bytes != kAnySize) return greatest_growth(sizes, max_bytes, kLimitedMergeGrowth);
  if (const auto choice = greatest_growth(sizes, kAnySize, kLeastGrowth)) return choice;
  // Small runs lie between large ones.
  return smallest_pair(sizes, tuning.run_target);
}

}  // namespace fosterfs::archive
