// Copying an archive in this process, where it can show progress and be interrupted.
#pragma once

#include "archive/backup/backup.h"
#include "tools/members/archives.h"

namespace fosterfs {

// Throws if `destination` lies in that archive, or in its volume.
void require_elsewhere(const std::string& destination, const FoundArchive& source);

void run_with_progress(archive::Backup& backup, const std::string& activity);

// Before an archive is replaced by a missing or empty folder: does the bulk of the copying, so that
// little is left for the daemon. Returns whether it did.
bool copy_ahead(const MountEntry& mount, const std::string& destination);

}  // namespace fosterfs
