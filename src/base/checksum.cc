#include "src/base/checksum.h"

#include <xxhash.h>

// Where the library has it, this redirects XXH3 to the widest vector code that the CPU runs.
#if defined(FOSTERFS_XXH_DISPATCH)
#include <xxh_x86dispatch.h>
#endif

namespace fosterfs {

uint64_t checksum(ByteView bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace fosterfs
