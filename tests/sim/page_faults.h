// The ways in which a working disk returns something other than what was written to it.
#pragma once

#include "tests/sim/machine.h"

namespace fosterfs::sim {

enum class PageFault : uint8_t { kFlip, kZero, kTear, kUnreadable, kMisdirect, kLoseWrite, kCount };

const char* name_of(PageFault fault);

// Harms a few of the pages that were ever written, but no superblock. `earlier` is an older copy of
// the device, from which torn and lost writes take their content.
void inflict(PageFault fault, testing::MemoryDevice& device, const testing::MemoryDevice& earlier,
             Dice& dice);

// The offsets of the pages in a log's ring that were ever written.
std::vector<uint64_t> ring_pages(const testing::MemoryDevice& log);

// Harms one superblock copy, if both are good.
void harm_superblock(testing::MemoryDevice& device, Dice& dice);

}  // namespace fosterfs::sim
