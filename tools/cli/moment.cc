#include "tools/cli/moment.h"

#include <absl/time/time.h>

#include <array>
#include <ctime>

#include "src/base/error.h"
#include "tools/cli/units.h"

namespace fosterfs {
namespace {

using std::chrono::seconds;

constexpr std::string_view kAgo = " ago";
constexpr std::array kZonedFormats{"%Y-%m-%d%ET%H:%M:%E*S%Ez", "%Y-%m-%d %H:%M:%E*S%Ez"};
constexpr std::array kLocalFormats{"%Y-%m-%d %H:%M:%E*S", "%Y-%m-%d%ET%H:%M:%E*S", "%Y-%m-%d %H:%M",
                                   "%Y-%m-%d%ET%H:%M"};

std::optional<absl::Time> parse_as(const char* format, const std::string& text) {
  absl::Time time;
  const bool parsed = absl::ParseTime(format, text, &time, nullptr);
  const bool finite = time != absl::InfiniteFuture() && time != absl::InfinitePast();
  return parsed && finite ? std::optional(time) : std::nullopt;
}

// Through the C library, which also knows a TZ that is a rule and not a file.
absl::Time as_local(absl::Time as_utc) {
  std::tm parts = absl::ToTM(as_utc, absl::UTCTimeZone());
  parts.tm_isdst = -1;
  const absl::Duration fraction = as_utc - absl::FromTimeT(absl::ToTimeT(as_utc));
  return absl::FromTimeT(std::mktime(&parts)) + fraction;
}

// A time beyond the clock's range becomes the nearest in it.
WallTime to_wall_time(absl::Time time) { return WallTime(Duration(absl::ToUnixNanos(time))); }

}  // namespace

std::optional<WallTime> parse_time(const std::string& text, WallTime now) {
  if (text.ends_with(kAgo)) {
    try {
      return now - parse_duration(text.substr(0, text.size() - kAgo.size()), "");
    } catch (const Error&) {
      return std::nullopt;
    }
  }
  for (const char* format : kZonedFormats) {
    if (const auto time = parse_as(format, text)) return to_wall_time(*time);
  }
  for (const char* format : kLocalFormats) {
    if (const auto time = parse_as(format, text)) return to_wall_time(as_local(*time));
  }
  return std::nullopt;
}

std::string format_time(WallTime time) {
  const std::time_t whole = std::chrono::ceil<seconds>(time.time_since_epoch()).count();
  std::tm parts{};
  std::array<char, 32> text{};
  if (::localtime_r(&whole, &parts) == nullptr) return "an unknown time";
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T", &parts)};
}

}  // namespace fosterfs
