#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <optional>

#include "src/io/clock.h"

namespace fosterfs {

inline uint64_t bytes_per_second(uint64_t bytes, Duration elapsed) {
  if (elapsed < std::chrono::milliseconds(1)) return 0;
  const double rate = static_cast<double>(bytes) / std::chrono::duration<double>(elapsed).count();
  return static_cast<uint64_t>(std::min(rate, 1e18));
}

// None without a rate.
inline std::optional<uint64_t> seconds_left(uint64_t done_bytes, uint64_t total_bytes,
                                            uint64_t rate) {
  if (rate == 0) return std::nullopt;
  return (total_bytes - std::min(done_bytes, total_bytes)) / rate;
}

// The pace of long work over the last half minute. Not thread-safe.
class WorkRate {
 public:
  // Takes the bytes done so far, or none while the work rests. Returns bytes a second.
  uint64_t update(std::optional<uint64_t> done_bytes, Duration now) {
    if (!done_bytes || (!samples_.empty() && *done_bytes < samples_.back().done_bytes)) {
      samples_.clear();
    }
    if (!done_bytes) return 0;
    if (samples_.empty() || now - samples_.back().time >= kSpacing) {
      samples_.push_back({now, *done_bytes});
    }
    if (samples_.size() > kSamples) samples_.pop_front();
    return bytes_per_second(*done_bytes - samples_.front().done_bytes, now - samples_.front().time);
  }

 private:
  static constexpr Duration kSpacing = std::chrono::seconds(1);
  static constexpr size_t kSamples = 30;

  struct Sample {
    Duration time;
    uint64_t done_bytes;
  };

  std::deque<Sample> samples_;
};

}  // namespace fosterfs
