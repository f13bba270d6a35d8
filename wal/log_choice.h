// Which of a volume's log devices to believe, going by their superblocks alone.
#pragma once

#include <span>

#include "src/member/superblock.h"

namespace fosterfs::wal {

inline constexpr size_t kMaxLogs = 2;

struct FoundLeg {
  std::string path;
  Superblock superblock;
};

// Whether `volume` counts the log of that generation as current.
bool lists_log(const Superblock& volume, uint64_t generation);

// The index of the one that is the authority: the newest of those that no other has given up.
// Throws ESTALE if there is none, as when two halves of a mirror were each mounted alone.
size_t choose_authority(std::span<const FoundLeg> legs);

}  // namespace fosterfs::wal
