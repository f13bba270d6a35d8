#pragma once

#include <memory>

#include "archive/format/history.h"
#include "archive/format/tuning.h"
#include "archive/verification.h"
#include "fs/engine/store/store.h"
#include "fs/engine/structure_observer.h"
#include "fs/members/members.h"
#include "fs/volume/status.h"
#include "restore/pace.h"
#include "src/io/runtime.h"

namespace fosterfs {

class History;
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
  std::optional<archive::Point> as_of;  // with the members that members_as_of() gives
  // How long a writer waits for a failing member to come back, once that holds it up.
  Duration patience{};
  RefFinder find_refs = nullptr;  // needed to fill or mend an archive
};

// An open volume: a Store, and the background work that keeps it safe. Thread-safe.
class Volume {
 public:
  // Analyses the log and starts serving. A missing, dead, stale or foreign data device is reported
  // and left untouched, and the volume runs degraded. So it does with half of a mirror, or with no
  // archive, which is then given up. Any other unusable member throws, and then
  // nothing has been written.
  Volume(Members members, const VolumeOptions& options, const Runtime& runtime);
  // Without close(), this writes nothing more, as in a crash.
  ~Volume();

  Store& store();
  Verifier& verifier();
  History& history();
  VolumeStatus status() const;
  // Two facts of status(), for those who ask often.
  uint64_t pages_repaired() const;
  bool is_restoring() const;

  // Of the data device and the log.
  void mend_superblocks();
  // As Archive::verify_step.
  bool verify_archive(archive::Verification& progress) const;

  // Returns when all earlier changes are durable and archived.
  void sync();

  // Takes the data device out of service. If it works, the whole archive is first read and mended,
  // which takes long. This and replace_data throw EBUSY if it may hold the only good copy.
  void fail_data(const std::string& reason);

  // Makes `device` the data device, overwriting it, and returns once that is durably recorded. The
  // restore runs in the background, and a working device stays in service until it is over. Throws,
  // having written nothing, if pages in use lie beyond the device's end. A smaller device shrinks
  // the volume.
  void replace_data(std::shared_ptr<Device> device);
  // Overwrites `device`, and returns once it is a whole log. If changes were refused for lack of a
  // log, they resume.
  void replace_log(const std::shared_ptr<Device>& device, const LogReplacement& which = {});
  // Makes `store` the archive, overwriting it, and returns once that is durably recorded. A sound
  // archive is copied first, with its history. Otherwise the data device is mended from what the
  // old one still gives, and the new one is filled in the background. Then this throws EBUSY unless
  // the data device is whole.
  void replace_archive(std::shared_ptr<FileStore> store);
  // For a caller who must not touch the new device before it knows: these two throw what the
  // replace would, and return the least size that it needs. The second lets go of a dead log's
  // device, which can then be opened again.
  uint64_t prepare_data_replace();
  uint64_t prepare_log_replace(const LogReplacement& which);
  // Takes the member that is being filled out of service, and returns to the data device before it
  // if that still works. Throws ESRCH if there is none.
  void cancel_replace();
  // To `bytes`, extending an image, or if that is zero to the size that the data device has now.
  void grow(uint64_t bytes);
  // Durably turns on every feature that this release knows, which older releases may then refuse.
  // Returns the names of those that the volume lacked.
  std::vector<std::string> upgrade_format(FeatureTable known = known_features());

  const Clock& clock() const;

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
