#pragma once

#include <cstddef>
#include <cstdint>

namespace fosterfs::restore {

// The unit of restore: 1 MiB.
inline constexpr uint64_t kSegmentPages = 256;

// How much one step of a restore does. None of it is part of the format, and tests shrink it.
struct Pace {
  uint64_t segment_pages = kSegmentPages;
  size_t requested_segments = 4;
  size_t swept_segments = 8;
};

}  // namespace fosterfs::restore
