// Finds members by what their superblocks say, whatever their devices are called now.
//
// It looks at every block device, or if FOSTERFS_DEVICES is set, only at the devices, images and
// folders of them that it lists, separated by colons. Nothing is locked or written.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "src/io/clock.h"
#include "src/member/superblock.h"

namespace fosterfs {

// A member that is looked for.
struct Wanted {
  VolumeId volume;
  Role role;
  std::optional<uint64_t> generation;  // none for the newest
};

// For a member that is at none of the paths `tried`. Images do not change their names by
// themselves, so by default it looks only if one of those is a device. Throws EBUSY if two claim to
// be it.
std::optional<std::string> find_renamed_device(const Wanted& wanted,
                                               const std::vector<std::string>& tried,
                                               Duration io_timeout);

// The absolute path for what a user typed: a path, or in either case uuid=UUID or label=LABEL.
std::string resolve_member(const std::string& typed);

}  // namespace fosterfs
