#pragma once

#include <chrono>

namespace fosterfs {

using Duration = std::chrono::nanoseconds;
using WallTime = std::chrono::time_point<std::chrono::system_clock, Duration>;

// Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  // The time of day, which may jump.
  virtual WallTime now() const = 0;
  // The time since some fixed moment, which never goes back.
  virtual Duration monotonic() const = 0;
  // Returns when monotonic() has moved on by that much.
  virtual void sleep_for(Duration span) const = 0;
};

}  // namespace fosterfs
