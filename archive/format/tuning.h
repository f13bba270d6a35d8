#pragma once

#include "src/base/bytes.h"

namespace fosterfs::archive {

// The bounds on the archive's memory and work. None is part of the format, and tests shrink them.
struct Tuning {
  // The sort buffer, which bounds a new run. Each record costs 56 bytes beside its payload.
  size_t sort_bytes = 18 * kMiB;
  size_t sort_records = 65536;

  size_t block_bytes = 32 * kKiB;  // before compression; at most the default
  size_t leaf_blocks = 128;        // the blocks that one index leaf lists; at most the default
  uint64_t part_bytes = 64 * kMiB;

  size_t block_cache_bytes = 5 * kMiB;
  size_t index_cache_bytes = 3 * kMiB;
  size_t open_files = 128;

  uint64_t merge_step_bytes = 2 * kMiB;
  uint64_t small_merge_bytes = 2 * kMiB;  // a merge up to this size is done as soon as it pays
  size_t run_target = 24;                 // larger merges wait until there are more runs than this
  uint64_t least_fold_bytes = 64 * kMiB;  // less expired history than this is in no hurry
};

}  // namespace fosterfs::archive
