#pragma once

#include <optional>
#include <string>

#include "src/io/clock.h"

namespace fosterfs {

// Like "25% (256 MiB of 1 GiB)", and if there is a rate ", 128 MiB/s, 6s left".
std::string describe_progress(uint64_t done_bytes, uint64_t total_bytes,
                              uint64_t bytes_per_second = 0);

// Words the progress of long work: on a terminal a bar that is redrawn, elsewhere a line now and
// then. It returns the text to print, which is empty when nothing is due.
class ProgressMeter {
 public:
  ProgressMeter(std::string activity, const Clock& clock, bool terminal)
      : activity_(std::move(activity)), clock_(clock), terminal_(terminal) {}

  std::string update(uint64_t done_bytes, uint64_t total_bytes);
  // Takes the bar off the screen.
  std::string finish() const;

 private:
  uint64_t rate(uint64_t done_bytes, Duration now) const;

  std::string activity_;
  const Clock& clock_;
  bool terminal_;
  std::optional<Duration> start_;
  uint64_t done_at_start_ = 0;
  Duration next_due_{};
};

}  // namespace fosterfs
