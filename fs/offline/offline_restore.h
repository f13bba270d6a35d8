// Single-pass restore: a new volume from an archive.
#pragma once

#include "archive/stores/snapshot.h"
#include "fs/engine/store/batch.h"
#include "fs/offline/format.h"
#include "src/io/runtime.h"

namespace fosterfs {

struct VolumeParts;

// Follows a restore, and may stop it by throwing. This one does neither.
class RestoreObserver {
 public:
  enum class Phase : uint8_t { kData, kArchive };

  virtual ~RestoreObserver() = default;
  virtual void progress(Phase /*phase*/, uint64_t /*done_bytes*/, uint64_t /*total_bytes*/) {}
  // The data device is complete and flushed.
  virtual void data_restored(uint64_t /*bytes*/) {}
};

// One pass over the archive writes each page in use to the new data device, once and in order. A
// second reads that device back, checks it, and makes the new archive's base of it. The LSNs go on
// from the point. The members are no volume until the very end.
class OfflineRestore {
 public:
  // Reads the free-space summary as of `point`, and writes nothing. Without `find_refs`, a data
  // page of which the archive has no record at all passes for one that was never written.
  OfflineRestore(std::shared_ptr<archive::Snapshot> snapshot, const archive::Point& point,
                 const Runtime& runtime, RefFinder find_refs = nullptr);
  ~OfflineRestore();

  // The size of the smallest data device that will do.
  uint64_t least_data_bytes() const;

  // `volume` is what begin_format() gave for `target`. Returns how many pages could not be rebuilt.
  uint64_t run(const Members& target, const Superblock& volume, RestoreObserver& observer);

 private:
  const archive::Point point_;
  const RefFinder find_refs_;
  const std::unique_ptr<VolumeParts> source_;
};

}  // namespace fosterfs
