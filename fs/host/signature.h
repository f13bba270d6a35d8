// What a device already holds.
#pragma once

#include <string>

#include "src/io/clock.h"
#include "src/member/superblock.h"

namespace fosterfs {

// Reads the superblock of a device that may be in use or someone else's: it neither locks nor
// writes. Errors are those of open_device and read_superblock.
Superblock peek_superblock(const std::string& path, Duration io_timeout);

// Whether that succeeds, for any path.
bool is_member_device(const std::string& path);

// Describes a file system, RAID member or partition table that libblkid finds.
// Empty if there is none.
std::string foreign_signature(const std::string& path);

// Durably erases every such signature, so that nothing takes the device for what it was.
void wipe_signatures(const std::string& path);

}  // namespace fosterfs
