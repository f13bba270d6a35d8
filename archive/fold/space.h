// How large an archive may grow. A fold writes before it can delete, so the archive must always
// leave room for one: otherwise deleting files and marks would not lead out of a full disk.
#pragma once

#include "archive/read/part.h"

namespace fosterfs::archive {

// What an archive's store and its limit allow.
struct Space {
  uint64_t capacity = 0;    // the size at which it is full
  uint64_t soft_limit = 0;  // beyond this size, a fold of the oldest runs may not fit beside it
  uint64_t part_bytes = 0;  // a fold needs room for one part, so a small store has small ones
  uint64_t available = 0;   // in the store
  bool is_tight = false;    // the store has room only for a fold that deletes as it goes
};

// The archive never grows into the last `kept` bytes of what is available.
Space measure_space(const Runs& runs, uint64_t available, uint64_t limit, const Tuning& tuning,
                    uint64_t kept = 0);

// A fold rewrites the base, so it is not done to gain less than this.
uint64_t least_gain(const Space& space);

// By how much the archive must shrink, so that it can take `expected` bytes and some more before
// writers have to wait for a fold.
uint64_t shortfall(const Runs& runs, const Space& space, uint64_t expected);

// How much of an input a fold may have copied before it can delete any of that.
uint64_t held_back(const Run& run);

// The bytes of the runs after the base that end at or before `lsn`.
uint64_t unfolded_bytes(std::span<const RunPtr> runs, Lsn lsn = Lsn::max());

}  // namespace fosterfs::archive
