#include "archive/merge_policy.h"

namespace fosterfs::archive {
namespace {

constexpr double kSmallMergeGrowth = 4;
// Where no merge reaches this, sizes rise geometrically, so the runs are few anyway.
constexpr double kLeastGrowth = 2;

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

}  // namespace

std::optional<MergeChoice> choose_merge(std::span<const uint64_t> sizes, uint64_t max_bytes,
                                        const Tuning& tuning) {
  const uint64_t small = std::min(max_bytes, tuning.small_merge_bytes);
  if (const auto choice = greatest_growth(sizes, small, kSmallMergeGrowth)) return choice;
  const auto usable = std::ranges::count_if(sizes, [](uint64_t size) { return size != 0; });
  if (static_cast<size_t>(usable) <= tuning.run_target) return std::nullopt;
  return greatest_growth(sizes, max_bytes, kLeastGrowth);
}

}  // namespace fosterfs::archive
