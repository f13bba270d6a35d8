#pragma once

#include "archive/archive.h"
#include "archive/fold/fold_driver.h"
#include "archive/read/damage_notes.h"
#include "archive/read/prober.h"
#include "archive/read/survey.h"
#include "archive/write/archiver.h"

namespace fosterfs::archive {

// The parts of an open archive, for the classes that are its public face.
struct Archive::State {
  State(FileStore& store, Access mode, const Tuning& tuning, Lsn last);

  // The highest LSN that readers are shown.
  Lsn last_lsn() const { return Lsn(until.value() - 1); }
  // Asks the store, and remembers the answer.
  Space measure(uint64_t limit);

  const Access access;
  const Lsn until;
  Storage storage;
  Prober prober{storage};
  Survey found;  // without its runs and its litter, which the next two take
  GarbageCollector garbage;
  Catalog catalog;
  DamageNotes damage_notes;
  Marks marks;
  Archiver archiver;
  std::atomic<uint64_t> capacity = ~uint64_t{0};
  std::atomic<uint64_t> soft_limit = ~uint64_t{0};

  Mutex upkeep_mutex{LockRank::kArchiveUpkeep};  // held for each step of a merge or a fold
  Merger merger;
  FoldDriver fold_driver;

  Mutex building_mutex{LockRank::kArchiveBuild};
  bool building FOSTERFS_GUARDED_BY(building_mutex) = false;

  Mutex mutex{LockRank::kArchiveRecovery};
  bool recovered FOSTERFS_GUARDED_BY(mutex) = false;
};

}  // namespace fosterfs::archive
