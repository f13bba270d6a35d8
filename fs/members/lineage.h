// Tells whether two members of a volume share one history.
//
// A snapshot or a copy of a volume keeps its UUID and its generations, and goes on to issue the
// same LSNs for other changes. So each writable mount adds a stamp with a random nonce to the log's
// superblock, and the data device and the runs carry the stamps on. Format 1 drops them from a
// superblock that it rewrites, so a lineage may begin late or be empty, which proves nothing.
#pragma once

#include "src/member/superblock.h"

namespace fosterfs {

// How far a member has come.
struct Standing {
  uint64_t epoch = 0;  // of the last mount that wrote to it
  std::vector<MountStamp> lineage;
  Lsn reached;  // its changes go at least this far; none if that is unknown

  static Standing of(const Superblock& superblock, Lsn reached = {}) {
    return {superblock.epoch, superblock.lineage, reached};
  }
};

enum class Kinship : uint8_t {
  kFits,       // nothing shows that it holds a change which the reference lacks
  kNewer,      // it has gone on from where the reference ends
  kParted,     // each has gone on without the other
  kForgotten,  // it is older than every mount that the reference remembers, so it could be either
};

Kinship kinship(const Standing& member, const Standing& reference);

// Whether a member may be overwritten from the reference only with the user's consent.
inline bool has_own_changes(Kinship kinship) {
  return kinship == Kinship::kNewer || kinship == Kinship::kParted;
}

// Stamps the volume's present epoch, whose records will follow `begin`.
void add_stamp(Superblock& volume, uint64_t nonce, Lsn begin);

}  // namespace fosterfs
