// What a data device's superblock must say for the device to count as a member.
#pragma once

#include "src/io/device.h"
#include "src/member/superblock.h"

namespace fosterfs {

// The superblock for the data device of that generation, which may be the former one. That one is
// described as the volume's only data device, so that it can be read by itself if all else is lost.
Superblock data_superblock(Superblock volume, uint64_t generation);

// Throws unless the device is the member that `wanted` describes.
SuperblockCopies identify_data(Device& device, const Superblock& wanted);

void require_data_size(const Device& device, uint64_t pages);

// Throws ESTALE if the device has seen a later version of the log's superblock.
void require_log_not_older(Device& device, const Superblock& log, const std::string& log_path);

}  // namespace fosterfs
