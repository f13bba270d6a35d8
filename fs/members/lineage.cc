#include "fs/members/lineage.h"

#include <algorithm>

namespace fosterfs {
namespace {

// Whether `one` has a stamp for an epoch that `other` remembers differently.
bool has_foreign_stamp(const Standing& one, const Standing& other) {
  if (other.lineage.empty()) return false;
  return std::ranges::any_of(one.lineage, [&](const MountStamp& stamp) {
    return stamp.epoch >= other.lineage.front().epoch && stamp.epoch <= other.epoch &&
           std::ranges::find(other.lineage, stamp) == other.lineage.end();
  });
}

// Whether `one` went on writing past the point at which `other` was mounted anew. That is what a
// copy which was taken in the middle of a mount looks like.
bool has_overrun(const Standing& one, const Standing& other) {
  const auto next = std::ranges::upper_bound(other.lineage, one.epoch, {}, &MountStamp::epoch);
  return next != other.lineage.end() && one.reached > next->begin;
}

bool contradicts(const Standing& one, const Standing& other) {
  return has_foreign_stamp(one, other) || has_overrun(one, other);
}

}  // namespace

Kinship kinship(const Standing& member, const Standing& reference) {
  if (contradicts(member, reference) || contradicts(reference, member)) return Kinship::kParted;
  const bool goes_further = reference.reached && member.reached > reference.reached;
  if (member.epoch > reference.epoch || goes_further) return Kinship::kNewer;
  const bool has_dropped_stamps = reference.lineage.size() >= max_mount_stamps(Role::kLog);
  return has_dropped_stamps && member.epoch < reference.lineage.front().epoch ? Kinship::kForgotten
                                                                              : Kinship::kFits;
}

void add_stamp(Superblock& volume, uint64_t nonce, Lsn begin) {
  std::vector<MountStamp>& lineage = volume.lineage;
  std::erase_if(lineage, [&](const MountStamp& stamp) { return stamp.epoch >= volume.epoch; });
  if (lineage.size() >= max_mount_stamps(Role::kLog)) lineage.erase(lineage.begin());
  lineage.push_back({volume.epoch, nonce, begin});
}

}  // namespace fosterfs
