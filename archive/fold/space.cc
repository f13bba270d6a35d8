#include "archive/fold/space.h"

namespace fosterfs::archive {
namespace {

// Shares of all the room, and their bounds on a large disk.
constexpr uint64_t kPartShare = 64;
// For the runs of deletes, which a full archive still takes.
constexpr uint64_t kReserveShare = 32;
constexpr uint64_t kMaxReserve = 256 * kMiB;
// For the inputs of a fold. With more of it, each fold takes more runs, and the base is rewritten
// less often.
constexpr uint64_t kWorkingShare = 32;
constexpr uint64_t kMaxWorkingSpace = 512 * kMiB;

uint64_t minus(uint64_t from, uint64_t taken) { return from - std::min(from, taken); }

// The least that a fold needs for the runs after the base: any one of them, or all the inputs of a
// fold that is half done, which cannot take fewer now.
uint64_t held_back_by_runs(const Runs& runs) {
  uint64_t largest = 0;
  uint64_t half_folded = 0;
  for (const RunPtr& run : runs) {
    if (run->is_base()) continue;
    largest = std::max(largest, held_back(*run));
    half_folded += run->has_head() ? 0 : held_back(*run);
  }
  return std::max(largest, half_folded);
}

// It can be far more than a usual part: all the marked versions of neighbouring pages share one.
uint64_t held_back_by_base(const Runs& runs) {
  uint64_t largest = 0;
  for (const RunPtr& run : runs) largest = std::max(largest, run->is_base() ? held_back(*run) : 0);
  return largest;
}

}  // namespace

uint64_t held_back(const Run& run) {
  uint64_t largest = 0;
  for (const PartPtr& part : run.parts) largest = std::max(largest, part->name().size);
  return largest;
}

uint64_t unfolded_bytes(std::span<const RunPtr> runs, Lsn lsn) {
  uint64_t bytes = 0;
  for (const RunPtr& run : runs) {
    if (!run->is_base() && run->end() <= lsn) bytes += run->bytes();
  }
  return bytes;
}

Space measure_space(const Runs& runs, uint64_t available, uint64_t limit, const Tuning& tuning,
                    uint64_t kept) {
  const uint64_t bytes = bytes_of(runs);
  const uint64_t room = bytes + std::min(available, ~uint64_t{0} - bytes);
  const uint64_t allowed = limit == 0 ? room : std::min(room / 4, limit) * 4;
  const uint64_t part = std::clamp<uint64_t>(allowed / kPartShare, 1, tuning.part_bytes);
  const uint64_t reserve = std::min(room / kReserveShare, kMaxReserve);
  const uint64_t usable =
      minus(room, std::max(kept, reserve + part + std::max(part, held_back_by_base(runs))));

  // The next run may be as large as all that is left, up to what the archiver sorts at once.
  const uint64_t base = bytes - unfolded_bytes(runs);
  const uint64_t wanted =
      std::max<uint64_t>(std::min(room / kWorkingShare, kMaxWorkingSpace), tuning.sort_bytes);
  const uint64_t working =
      std::max(std::min(wanted, minus(usable, base) / 2), held_back_by_runs(runs));
  const uint64_t foldable = minus(usable, working);

  const uint64_t capacity = limit == 0 ? usable : std::min(limit, usable);
  return {.capacity = capacity,
          .soft_limit = std::min(capacity, foldable),
          .part_bytes = std::clamp<uint64_t>(available / 8, 1, part),
          .available = available,
          .is_tight = bytes >= foldable || bytes + part >= usable};
}

uint64_t least_gain(const Space& space) {
  return std::min(space.capacity / 64, kMaxWorkingSpace / 4);
}

uint64_t shortfall(const Runs& runs, const Space& space, uint64_t expected) {
  return minus(bytes_of(runs) + expected + least_gain(space), space.soft_limit);
}

}  // namespace fosterfs::archive
