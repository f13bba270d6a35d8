// Refuses members that do not belong together, before anything is written. Each refusal is an
// ESTALE that names the choices.
#pragma once

#include "archive/archive.h"
#include "fs/members/lineage.h"
#include "fs/members/members.h"
#include "src/io/clock.h"
#include "wal/log.h"
#include "wal/membership.h"

namespace fosterfs {

// Throws for two halves of a mirror that come from different copies of the volume.
void require_one_lineage(const std::vector<std::shared_ptr<Device>>& logs, const Clock& clock);

// A log as analysis found it.
struct AnalysedLog {
  const std::string& path;
  const Superblock& superblock;
  Lsn end;
  const wal::PageTable& table;
};

// Throws if the data device or the archive holds changes that the log does not know of, or if a
// writable open would meet a feature on one of them that this release does not know. A data device
// that is too old to be told from another copy's is taken out of `found`, like a stale one.
void check_against_log(Members& found, const AnalysedLog& log, archive::Access access,
                       const Clock& clock);

// Opens the former data device as `open` does, but throws ESTALE for one that does not fit the log.
// The log and its members outlive the result.
FormerOpener checked_against_log(FormerOpener open, const wal::Membership& membership,
                                 const wal::Log& log);

// Says that two members come from different copies of the volume, as the start of a sentence.
std::string describe_parting(const std::string& one, const std::string& other);

// Throws EEXIST if `destination` holds a backup of another copy of the volume, and ENOTSUP if that
// has a feature which this release does not know. Any other problem is left to archive::Backup.
void require_backup_of(const archive::Archive& source, FileStore& destination);

}  // namespace fosterfs
