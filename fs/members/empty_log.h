// A log that holds a checkpoint and no records.
#pragma once

#include <memory>

#include "wal/checkpoint.h"

namespace fosterfs {

// Overwrites the first `bytes` with zeros, durably. An image then has no holes there.
void erase_log(Device& log, uint64_t bytes);

// A sparse image is first allocated, so that the log does not depend on its host's free space.
// `volume` is the superblock that this log is to carry. It comes last, and makes the device a log.
void write_empty_log(Device& log, const Superblock& volume, const wal::Checkpoint& checkpoint);

// For a read-only volume that has no log of its own.
std::shared_ptr<Device> log_in_memory(const Superblock& volume, const wal::Checkpoint& checkpoint);

}  // namespace fosterfs
