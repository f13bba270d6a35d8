#include "src/base/checksum.h"

#include <xxhash.h>

namespace fosterfs {

uint64_t checksum(ByteView bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace fosterfs
