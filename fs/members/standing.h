// Reads the standing of each kind of member, and writes nothing. What a device cannot give
// counts as unknown: whoever goes on to use it meets that error again. A shortage is thrown.
#pragma once

#include "archive/archive.h"
#include "fs/members/lineage.h"
#include "src/io/device.h"

namespace fosterfs {

// The LSN of the sound node that the data device holds at `page`, or none.
Lsn lsn_of_node(Device& data, const VolumeId& volume, PageId page);

// By its superblock, which is `own`, and its progress note. A note from a later mount than `own`
// knows of counts only if `known` lists that mount: it may be left over from before a replace.
Standing standing_of_data(Device& data, const Superblock& own,
                          std::span<const MountStamp> known = {});

// `log` is one device that is not in use, and `own` its superblock.
Standing standing_of_log(Device& log, const Superblock& own);

// Throws what Archive::latest_volume() does.
Standing standing_of_archive(const archive::Archive& archive);

}  // namespace fosterfs
