#pragma once

#include <algorithm>

#include "src/io/system_clock.h"

namespace fosterfs {

// A moment in real time, for code that waits on the operating system.
class Deadline {
 public:
  explicit Deadline(Duration from_now)
      : end_(SystemClock().monotonic() + std::clamp(from_now, Duration::zero(), kFurthest)) {}

  Duration left() const { return std::max(end_ - SystemClock().monotonic(), Duration::zero()); }
  bool passed() const { return left() == Duration::zero(); }

 private:
  // As good as never, yet safe to add to a clock's reading.
  static constexpr Duration kFurthest = std::chrono::years(50);

  Duration end_;
};

}  // namespace fosterfs
