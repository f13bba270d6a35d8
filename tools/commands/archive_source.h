// Whether an archive holds all of its volume. A command that copies or vouches for an archive asks
// this first, because an archive that has fallen behind is sound by itself.
#pragma once

#include "tools/members/archives.h"

namespace fosterfs {

struct ArchiveSource {
  FoundArchive archive;
  // The status of the volume whose archive it is. None for a backup, and for an archive whose log
  // is lost or out of reach.
  std::optional<StatusReport> status;
  // Why the archive may lack changes that were made before the call, and the cure. Empty if it has
  // them all.
  std::string shortfall;
  // The volume is not mounted, and would not mount with this archive. `shortfall` says why.
  bool is_refused = false;
};

// `target` is a path in a mount, a member, or an archive's folder. Changes nothing.
ArchiveSource examine_source(const std::string& target);
// The same, after a mounted volume has been asked to archive all earlier changes.
ArchiveSource sync_source(const std::string& target);

// Says so if `opened`, which was opened after the source was examined, ends earlier than its volume
// believes. Then its newest files are gone.
std::optional<std::string> find_missing_end(const ArchiveSource& source,
                                            const archive::Archive& opened);

// The log of the volume that has the folder `path` as its archive, if that can be read from here.
std::optional<std::string> find_log_of_archive(const std::string& path);

}  // namespace fosterfs
