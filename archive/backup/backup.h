#pragma once

#include "archive/archive.h"

namespace fosterfs::archive {

// What a new log for a lost one adds to the sequence number of the volume's superblock. It takes
// the volume back to the end of some archive, and a backup must notice that.
inline constexpr uint64_t kRenewalLeap = uint64_t{1} << 20U;

// Brings another archive of the same volume up to a source's end, in steps. It copies only the
// records that the destination lacks, however either has been merged or folded since, and reads
// them back. Until they are verified, the destination is what it was before.
class Backup {
 public:
  // `source` is read-only, and both outlive the backup. A store without an archive becomes one.
  // Throws, having written nothing, if it holds another volume's, a newer or an incomplete one,
  // one whose history has parted from the source's, or marks that were lost with another archive.
  Backup(const Archive& source, FileStore& destination, const Tuning& tuning = {});
  // What an unfinished one has written stays, and the next goes on from there if it can.
  ~Backup();

  // Returns false when the destination is complete and durable. After a failure it is useless.
  bool step();

  // From 0 to 1, and only an estimate.
  double progress() const;
  uint64_t bytes_to_read() const;
  uint64_t bytes_copied() const;
  Archive& destination();

 private:
  struct Work;
  const std::unique_ptr<Work> work_;
};

}  // namespace fosterfs::archive
