#include "tools/cli/progress.h"

#include <fmt/core.h>

#include <algorithm>

#include "fs/control/work_rate.h"
#include "fs/host/text.h"

namespace fosterfs {
namespace {

constexpr Duration kRedrawInterval = std::chrono::milliseconds(100);
constexpr Duration kLineInterval = std::chrono::seconds(2);
constexpr size_t kBarWidth = 12;  // keeps the line within 80 columns
constexpr const char* kClearLine = "\r\x1b[K";

size_t share(uint64_t done, uint64_t total, size_t whole) {
  if (total == 0) return 0;
  const double fraction = static_cast<double>(std::min(done, total)) / static_cast<double>(total);
  return static_cast<size_t>(fraction * static_cast<double>(whole));
}

}  // namespace

std::string describe_progress(uint64_t done_bytes, uint64_t total_bytes,
                              uint64_t bytes_per_second) {
  std::string text = fmt::format("{}% ({} of {})", share(done_bytes, total_bytes, 100),
                                 format_size(done_bytes), format_size(total_bytes));
  if (const auto left = seconds_left(done_bytes, total_bytes, bytes_per_second)) {
    text += fmt::format(", {}/s, {} left", format_size(bytes_per_second),
                        format_duration(std::chrono::seconds(*left)));
  }
  return text;
}

std::string ProgressMeter::update(uint64_t done_bytes, uint64_t total_bytes) {
  const Duration now = clock_.monotonic();
  if (!start_) {
    start_ = now;
    done_at_start_ = done_bytes;
    next_due_ = terminal_ ? now : now + kLineInterval;
  }
  if (now < next_due_) return "";
  next_due_ = now + (terminal_ ? kRedrawInterval : kLineInterval);

  const std::string figures = describe_progress(done_bytes, total_bytes, rate(done_bytes, now));
  if (!terminal_) return fmt::format("{}: {}\n", activity_, figures);
  const std::string bar(share(done_bytes, total_bytes, kBarWidth), '#');
  return fmt::format("{}{} [{:<{}}] {}", kClearLine, activity_, bar, kBarWidth, figures);
}

std::string ProgressMeter::finish() const { return terminal_ && start_ ? kClearLine : ""; }

uint64_t ProgressMeter::rate(uint64_t done_bytes, Duration now) const {
  return bytes_per_second(done_bytes - std::min(done_bytes, done_at_start_),
                          now - start_.value_or(now));
}

}  // namespace fosterfs
