#pragma once

#include "src/base/bytes.h"

namespace fosterfs {

// 64-bit XXH3.
uint64_t checksum(ByteView bytes, uint64_t seed = 0);

}  // namespace fosterfs
