#pragma once

#include "src/io/system_clock.h"
#include "tools/cli/progress.h"

namespace fosterfs {

// Long work in this process. It shows progress on stdout, and from its start turns a first SIGINT
// or SIGTERM into an error, so that the work is undone in good order.
class Activity {
 public:
  explicit Activity(std::string name);
  // Takes the bar off the screen.
  ~Activity();
  Activity(const Activity&) = delete;
  Activity& operator=(const Activity&) = delete;

  // Both throw EINTR after such a signal.
  void update(uint64_t done_bytes, uint64_t total_bytes);
  static void check();

 private:
  const SystemClock clock_;
  ProgressMeter meter_;
};

}  // namespace fosterfs
