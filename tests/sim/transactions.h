#pragma once

#include "tests/sim/episode.h"

namespace fosterfs::sim {

// The life of a volume on which several transactions and plain requests interleave. At its commit,
// a transaction's requests are repeated on a serial model, and each must give what it gave in the
// view. A broken promise throws std::exception.
void run_transactions(uint64_t seed, Tally& tally, bool trace = false);

}  // namespace fosterfs::sim
