#pragma once

#include <memory>

#include "archive/tuning.h"
#include "fs/store/store.h"
#include "fs/volume/members.h"
#include "fs/volume/status.h"
#include "restore/pace.h"
#include "src/io/runtime.h"

namespace fosterfs {

class Verifier;

// A smaller cache works, but a single large write outgrows it.
inline constexpr uint64_t kMinCacheBytes = 4 * kMiB;

struct VolumeOptions {
  uint64_t cache_bytes = 256 * kMiB;
  bool read_only = false;       // write to no member, and keep all recovery in memory
  bool eager_recovery = false;  // finish redo before opening
  bool warm_restart = true;     // prefetch the pages that were hot
  archive::Tuning archive;
  restore::Pace restore;
};

// Receives the findings of Volume::check_structure.
class StructureObserver {
 public:
  virtual ~StructureObserver() = default;
  virtual void problem(const std::string& description) = 0;
  // A page that a tree node or a superblock occupies.
  virtual void page_in_use(PageId page) = 0;
  // Pages that the free-space map holds to be allocated. These calls come last, in ascending order.
  virtual void pages_allocated(PageRange range) = 0;
};

// An open volume: a Store, and the background work that keeps it safe. Thread-safe.
class Volume {
 public:
  // Analyses the log and starts serving. A missing, dead, stale or foreign data device is reported
  // and left untouched, and the volume runs degraded. Any other unusable member throws, and then
  // nothing has been written.
  Volume(Members members, const VolumeOptions& options, const Runtime& runtime);
  // Without close(), this writes nothing more, as in a crash.
  ~Volume();

  Store& store();
  Verifier& verifier();
  VolumeStatus status() const;

  // Returns when all earlier changes are durable and archived.
  void sync();

  // Takes the data device out of service for good. This and replace_data throw EBUSY if the
  // device works and the archive does not.
  void fail_data(const std::string& reason);

  // Makes `device` the data device, overwriting it, and returns once that is durably recorded. The
  // restore runs in the background. Throws, having written nothing, if the device is too small.
  void replace_data(std::shared_ptr<Device> device);

  // Reads and verifies every node of both trees. The volume must be otherwise idle.
  void check_structure(StructureObserver& observer);

  // Writes everything back, so that the next open has nothing to redo. An unfinished restore
  // resumes then. No other call may run beside it, and only status() may follow.
  void close();

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace fosterfs
