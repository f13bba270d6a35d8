// The one retry policy. Pauses double from one failure to the next. An error that may pass counts
// as lasting once it has come kAttempts times in a row. A shortage never does.
#pragma once

#include <algorithm>

#include "src/base/error.h"
#include "src/io/clock.h"

namespace fosterfs {

// The one shortage that waiting does not end, and that deleting does.
inline bool is_lack_of_space(const Error& error) {
  return error.code() == ENOSPC || error.code() == EDQUOT;
}

// The failures in a row of one piece of work. Not thread-safe.
class Backoff {
 public:
  static constexpr unsigned kAttempts = 4;
  static constexpr Duration kFirstPause = std::chrono::milliseconds(10);
  static constexpr Duration kLongestPause = std::chrono::seconds(2);

  explicit Backoff(const Clock& clock, Duration first_pause = kFirstPause)
      : clock_(&clock), first_pause_(first_pause) {}

  // Returns the pause before the next attempt.
  Duration note_failure(ErrorKind kind) {
    if (!is_failing()) since_ = clock_->monotonic();
    pause_ = std::min(is_failing() ? 2 * pause_ : first_pause_, kLongestPause);
    strikes_ = kind == ErrorKind::kShortage ? 0 : strikes_ + 1;
    due_ = clock_->monotonic() + pause_;
    return pause_;
  }
  void note_success() { *this = Backoff(*clock_, first_pause_); }

  bool is_failing() const { return pause_ > Duration::zero(); }
  bool is_lasting() const { return strikes_ >= kAttempts; }
  Duration failing_for() const { return is_failing() ? clock_->monotonic() - since_ : Duration(); }
  // What is left of the pause.
  Duration wait() const { return std::max(due_ - clock_->monotonic(), Duration::zero()); }
  bool is_due() const { return wait() == Duration::zero(); }

 private:
  const Clock* clock_;
  Duration first_pause_;
  Duration pause_{};
  Duration since_{};
  Duration due_{};
  unsigned strikes_ = 0;
};

// Repeats `attempt` while it throws an error that may pass, until that counts as lasting.
template <typename Attempt>
auto with_retries(const Clock& clock, const Attempt& attempt) {
  for (Backoff backoff(clock);; clock.sleep_for(backoff.wait())) {
    try {
      return attempt();
    } catch (const Error& error) {
      backoff.note_failure(error.kind());
      if (error.kind() != ErrorKind::kPassing || backoff.is_lasting()) throw;
    }
  }
}

}  // namespace fosterfs
