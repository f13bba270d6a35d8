#pragma once

#include "archive/part.h"

namespace fosterfs::archive {

// What the names in a store amount to.
struct Survey {
  Runs runs;                         // from wal::kFirstLsn on, with missing parts for any gaps
  std::vector<std::string> litter;   // files whose every record is also in `runs`
  std::vector<std::string> foreign;  // the parts of other volumes
  std::unique_ptr<FilePin> pin;
};

// For the writer.
Survey survey(Storage& storage);
// For a reader, beside which a writer may be at work. The files of `runs` are pinned.
Survey pinned_survey(Storage& storage);

}  // namespace fosterfs::archive
