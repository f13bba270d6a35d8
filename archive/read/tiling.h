#pragma once

#include <map>
#include <set>

#include "archive/read/part.h"

namespace fosterfs::archive {

// The files of a volume that a directory holds. Each list is in the order of first pages.
struct Stock {
  std::map<std::pair<Lsn, Lsn>, std::vector<PartName>> runs;  // by their LSNs
  std::map<uint64_t, std::vector<PartName>> bases;            // by generation
  std::set<std::string> damage_notes;
};

// Chooses the base and the runs to use, with missing parts for any gaps.
Runs tile(Storage& storage, const Stock& stock);

}  // namespace fosterfs::archive
