// A volume as it was, from its archive alone.
#pragma once

#include "archive/stores/snapshot.h"
#include "fs/members/members.h"

namespace fosterfs {

// Members for a read-only volume with VolumeOptions::as_of set to `point`: no data device, and an
// empty log in memory that begins there. So every page is rebuilt from the snapshot.
Members members_as_of(std::shared_ptr<archive::Snapshot> snapshot, const archive::Point& point);

// Throws if the log is another volume's or another copy's, or no longer reaches back to the
// snapshot's end.
void require_log_tail(archive::Snapshot& snapshot, Device& log);
// Extends the snapshot to the end of such a log, which is only read.
void add_log_tail(archive::Snapshot& snapshot, Device& log, std::shared_ptr<FileStore> scratch);

}  // namespace fosterfs
