// Which paths name the same bytes, and which disk holds them, as far as sysfs tells.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

namespace fosterfs {

// Whether both exist and are one file, folder or device. A loop device over a whole file counts as
// that file.
bool same_storage(const std::string& a, const std::string& b);

// The other names of `path`'s bytes that a lock on it does not cover: the loop devices over a
// file, or the file under a loop device.
std::vector<std::string> loop_aliases(const std::string& path);

// The device that holds `path`, or would if it were created. For a loop device, those that hold its
// file follow.
std::vector<dev_t> devices_under(const std::string& path);

// The block devices that may be members: those with a size that are no part of a RAID set, a
// multipath device or the like, and no drives for removable media, which a look would set going.
std::vector<std::string> list_block_devices();

// A name like "sda" for the disk at the bottom of those.
std::string disk_of(const std::string& path);

}  // namespace fosterfs
