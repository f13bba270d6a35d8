#pragma once

#include <set>

#include "archive/format/file_names.h"
#include "archive/read/part.h"

namespace fosterfs::archive {

// Remembers from one opening to the next which parts are damaged. A note outlasts its part, so that
// a part which a pin or a crash has kept never displaces what replaced it. Thread-safe.
class DamageNotes {
 public:
  DamageNotes(FileStore& store, std::set<std::string> notes)
      : store_(store), notes_(std::move(notes)) {}

  // Durably notes the damaged parts among `runs`.
  void update(const Runs& runs);

 private:
  FileStore& store_;
  Mutex mutex_{LockRank::kDamageNotes};
  std::set<std::string> notes_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::archive
