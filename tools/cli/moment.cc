#include "tools/cli/moment.h"

#include <absl/time/time.h>

#include <array>
#include <ctime>
#include <set>

#include "fs/host/text.h"
#include "src/base/error.h"
#include "tools/cli/units.h"

namespace fosterfs {
namespace {

using std::chrono::seconds;

constexpr std::time_t kSecondsPerDay = 86400;
constexpr std::string_view kAgo = " ago";
constexpr std::array kFormats{"%Y-%m-%d%ET%H:%M:%E*S", "%Y-%m-%d %H:%M:%E*S", "%Y-%m-%d%ET%H:%M",
                              "%Y-%m-%d %H:%M",        "%Y/%m/%d %H:%M:%E*S", "%Y/%m/%d %H:%M"};
constexpr std::array kZoneFormats{" %Ez", " utc", " gmt", " %Ez utc"};

std::optional<absl::Time> parse_as(const std::string& format, const std::string& text) {
  absl::Time time;
  const bool parsed = absl::ParseTime(format, text, &time, nullptr);
  const bool finite = time != absl::InfiniteFuture() && time != absl::InfinitePast();
  return parsed && finite ? std::optional(time) : std::nullopt;
}

std::tm local_parts(std::time_t time) {
  std::tm parts{};
  ::localtime_r(&time, &parts);
  return parts;
}

// Through the C library, which also knows a TZ that is a rule and not a file.
absl::Time as_local(absl::Time as_utc, const std::string& typed) {
  const std::time_t shown = absl::ToTimeT(as_utc);
  // The offsets a day earlier and a day later are all that it can have.
  std::set<std::time_t> readings;
  ::tzset();
  for (const std::time_t near : {shown - kSecondsPerDay, shown + kSecondsPerDay}) {
    const std::time_t reading = shown - local_parts(near).tm_gmtoff;
    if (reading + local_parts(reading).tm_gmtoff == shown) readings.insert(reading);
  }
  if (readings.size() != 1) {
    fail(EINVAL, "the clocks showed '{}' {}, as they were changed then; add an offset like +01:00",
         typed, readings.empty() ? "never" : "twice");
  }
  return absl::FromTimeT(*readings.begin()) + (as_utc - absl::FromTimeT(shown));
}

// Puts a date in place of "today" or "yesterday", or before a time that has none.
std::string with_date(const std::string& text, WallTime now) {
  const size_t space = text.find(' ');
  const std::string first = text.substr(0, space);
  const bool named = space != std::string::npos && (first == "today" || first == "yesterday");
  if (!named && first.find(':') > 2) return text;
  const std::tm today = local_parts(std::chrono::floor<seconds>(now.time_since_epoch()).count());
  const absl::CivilDay day(today.tm_year + 1900, today.tm_mon + 1,
                           today.tm_mday - (first == "yesterday" ? 1 : 0));
  return absl::FormatCivilTime(day) + ' ' + (named ? text.substr(space + 1) : text);
}

std::optional<Duration> parse_span(std::string text) {
  for (const std::string_view article : {"a ", "an "}) {
    if (text.starts_with(article)) text.replace(0, article.size(), "1 ");
  }
  try {
    return parse_duration(text, "");
  } catch (const Error&) {
    return std::nullopt;
  }
}

// A time beyond the clock's range becomes the nearest in it.
WallTime to_wall_time(absl::Time time) { return WallTime(Duration(absl::ToUnixNanos(time))); }

}  // namespace

std::optional<WallTime> parse_time(const std::string& text, WallTime now) {
  const std::string words = as_plain_words(text);
  if (words.ends_with(kAgo)) {
    const std::optional<Duration> span = parse_span(words.substr(0, words.size() - kAgo.size()));
    return span ? std::optional(now - *span) : std::nullopt;
  }
  if (const auto time = parse_as("@%s", words)) return to_wall_time(*time);
  const std::string dated = with_date(words, now);
  // A year with fewer digits could be a day, as in 01/02/03.
  if (dated.find_first_not_of("0123456789") != 4) return std::nullopt;
  for (const std::string format : kFormats) {
    if (const auto time = parse_as(format, dated)) return to_wall_time(as_local(*time, text));
    for (const char* zone : kZoneFormats) {
      if (const auto time = parse_as(format + zone, dated)) return to_wall_time(*time);
    }
  }
  return std::nullopt;
}

int64_t unix_seconds(WallTime time) {
  return std::chrono::ceil<seconds>(time.time_since_epoch()).count();
}

std::string format_time(WallTime time) {
  const std::time_t whole = unix_seconds(time);
  std::tm parts{};
  std::array<char, 32> text{};
  if (::localtime_r(&whole, &parts) == nullptr) return "an unknown time";
  return {text.data(), std::strftime(text.data(), text.size(), "%F %T", &parts)};
}

}  // namespace fosterfs
