// Finds the archive that a user means, and a moment in it.
#pragma once

#include "archive/stores/snapshot.h"
#include "fs/control/protocol.h"
#include "fs/host/mount_table.h"
#include "src/io/runtime.h"
#include "tools/members/locate.h"

namespace fosterfs {

struct FoundArchive {
  std::string path;
  std::optional<MountEntry> writer;  // the mount that writes to it, if one is in sight
};

bool is_archive(const std::string& path);

// From an archive's folder or a member.
FoundArchive locate_archive(const MemberRequest& request);
// From those, or from a path in a mount.
FoundArchive find_archive(const std::string& target);

// Asks the daemon that writes the archive of `target`. Throws ENOTTY if there is none.
StatusReport ask_writer(const std::string& target, const ControlRequest& request);

std::shared_ptr<FileStore> read_archive(const std::string& path);
// Has its writer archive all earlier changes first, and warns if that fails.
std::shared_ptr<archive::Snapshot> take_snapshot(const FoundArchive& found, EventSink& events);

// The point that a mark's name or a time stands for. Throws ERANGE, naming what there is, for a
// time outside the history, and ENOENT for other text.
archive::Point find_moment(const archive::Snapshot& snapshot, const std::string& text,
                           WallTime now);
// The archive's end.
archive::Point last_moment(const archive::Snapshot& snapshot, WallTime now);

}  // namespace fosterfs
