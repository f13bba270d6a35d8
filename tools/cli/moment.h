// Times as people type and read them.
#pragma once

#include <optional>
#include <string>

#include "src/io/clock.h"

namespace fosterfs {

// RFC 3339, a local time like "2026-12-21 14:03[:07]", or a span like "10m ago". None for other
// text.
std::optional<WallTime> parse_time(const std::string& text, WallTime now);

// Local, like "2026-12-21 14:03:07". It rounds up, so the text names a time that includes `time`.
std::string format_time(WallTime time);

}  // namespace fosterfs
