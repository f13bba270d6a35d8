#include "tools/members/log_search.h"

#include "fs/host/signature.h"
#include "fs/host/topology.h"
#include "src/base/error.h"
#include "tools/members/identity.h"
#include "tools/members/relocation.h"
#include "wal/log_choice.h"

namespace fosterfs {
namespace {

using wal::FoundLeg;

// Nothing if `path` is lost, or holds something else than a log of that volume.
std::optional<FoundLeg> peek_leg(const std::string& path, const VolumeId& volume,
                                 Duration timeout) {
  try {
    Superblock found = peek_superblock(path, timeout);
    if (found.volume != volume || found.role != Role::kLog) return std::nullopt;
    return FoundLeg{path, std::move(found)};
  } catch (const Error& error) {
    if (!means_data_is_lost(error.code())) throw;
    return std::nullopt;
  }
}

void follow(const FoundLeg& from, Duration timeout, std::vector<FoundLeg>& legs) {
  const auto is_known = [&](uint64_t generation) {
    return std::ranges::any_of(
        legs, [&](const FoundLeg& leg) { return leg.superblock.generation == generation; });
  };
  for (const Member& member : from.superblock.members) {
    if (member.role != Role::kLog || is_known(member.generation)) continue;
    std::vector<std::string> paths = relocated_paths(from.superblock, from.path, member);
    // The paths that a copy records are those of the original's members.
    const bool is_original = own_member(from.superblock) == nullptr ||
                             !is_copy(from.path, Role::kLog, from.superblock, timeout);
    if (is_original) paths.push_back(member.path);
    const auto take = [&](const std::string& path) {
      const std::optional<FoundLeg> leg = peek_leg(path, from.superblock.volume, timeout);
      if (!leg || is_known(leg->superblock.generation)) return false;
      legs.push_back(*leg);
      follow(*leg, timeout, legs);
      return true;
    };
    for (const std::string& path : paths) {
      if (take(path)) break;
    }
    if (!is_original || is_known(member.generation) || member.state == MemberState::kFailed) {
      continue;
    }
    const Wanted wanted{from.superblock.volume, Role::kLog, member.generation};
    if (const auto path = find_renamed_device(wanted, paths, timeout)) take(*path);
  }
}

}  // namespace

void find_mirrors(FoundLog& log, Duration io_timeout) {
  const FoundLeg first{log.path, log.superblock};
  std::vector<FoundLeg> legs{first};
  follow(first, io_timeout, legs);
  // So that all programs lock the same one first, whichever they were given.
  std::ranges::sort(legs, {}, [](const FoundLeg& leg) { return leg.superblock.generation; });
  const FoundLeg& authority = legs[wal::choose_authority(legs)];
  log.path = authority.path;
  log.superblock = authority.superblock;
  for (const FoundLeg& leg : legs) {
    if (&leg != &authority && wal::lists_log(log.superblock, leg.superblock.generation)) {
      log.mirrors.push_back(leg.path);
    }
  }
}

}  // namespace fosterfs
