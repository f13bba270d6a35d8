#include "wal/log_choice.h"

#include <optional>

#include "src/base/error.h"

namespace fosterfs::wal {
namespace {

bool has_given_up(const Superblock& judge, const Superblock& log) {
  return log.generation <= judge.last_generation && !lists_log(judge, log.generation);
}

}  // namespace

bool lists_log(const Superblock& volume, uint64_t generation) {
  return std::ranges::any_of(volume.members, [&](const Member& member) {
    return member.role == Role::kLog && member.state == MemberState::kCurrent &&
           member.generation == generation;
  });
}

size_t choose_authority(std::span<const FoundLeg> legs) {
  std::optional<size_t> chosen;
  for (size_t i = 0; i < legs.size(); ++i) {
    const Superblock& candidate = legs[i].superblock;
    const auto rejects = [&](const FoundLeg& leg) {
      return has_given_up(leg.superblock, candidate);
    };
    if (std::ranges::any_of(legs, rejects)) continue;
    if (!chosen || candidate.sequence > legs[*chosen].superblock.sequence) chosen = i;
  }
  if (chosen) return *chosen;
  for (const FoundLeg& leg : legs) {
    if (has_given_up(leg.superblock, leg.superblock)) {
      fail(ESTALE, "{} is stale: the volume's log has moved to {}", leg.path,
           leg.superblock.member(Role::kLog).path);
    }
  }
  fail(ESTALE,
       "the logs {} and {} were each used without the other, and cannot be mixed; remove the one "
       "whose changes you do not want",
       legs.front().path, legs.back().path);
}

}  // namespace fosterfs::wal
