#pragma once

#include <set>

#include "archive/read/part.h"

namespace fosterfs::archive {

// What the names in a store amount to.
struct Survey {
  Runs runs;                         // from wal::kFirstLsn on, with missing parts for any gaps
  std::vector<std::string> litter;   // files that `runs` make needless
  std::vector<std::string> foreign;  // the parts of other volumes
  // What an interrupted backup wrote, and the flags that say so.
  std::vector<std::string> unfinished;
  std::vector<std::string> unfinished_flags;
  std::set<std::string> damage_notes;
  bool has_marks = false;
  std::unique_ptr<FilePin> pin;
};

// For the writer.
Survey survey(Storage& storage);
// For a reader, beside which a writer may be at work. The files of `runs` are pinned.
Survey pinned_survey(Storage& storage);

}  // namespace fosterfs::archive
