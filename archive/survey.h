#pragma once

#include "archive/part.h"

namespace fosterfs::archive {

// What the names in a store amount to.
struct Survey {
  Runs runs;                         // from wal::kFirstLsn on, with missing parts for any gaps
  std::vector<std::string> litter;   // files whose every record is also in `runs`
  std::vector<std::string> foreign;  // the parts of other volumes
};

Survey survey(Storage& storage);

}  // namespace fosterfs::archive
