// Times as people type and read them.
#pragma once

#include <optional>
#include <string>

#include "src/io/clock.h"

namespace fosterfs {

// In either case: RFC 3339; a local time like "2026-12-21 14:03[:07]", "yesterday 14:03" or
// "14:03"; a span like "10m ago"; or "@" and seconds since 1970. None for other text. Throws EINVAL
// for a local time that a change of the clocks has skipped or repeated.
std::optional<WallTime> parse_time(const std::string& text, WallTime now);

// Since 1970, rounded up as in format_time().
int64_t unix_seconds(WallTime time);

// Local, like "2026-12-21 14:03:07". It rounds up, so the text names a time that includes `time`.
std::string format_time(WallTime time);

}  // namespace fosterfs
