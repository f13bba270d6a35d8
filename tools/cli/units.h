// Quantities as people type them. Errors have the code EINVAL and start with `what`.
#pragma once

#include <cstdint>
#include <string_view>

#include "src/io/clock.h"

namespace fosterfs {

// Like 4096, 512M, 4g, 1.5GiB or "2 TB". Every unit is a power of 1024. The result fits an off_t.
uint64_t parse_size(std::string_view text, std::string_view what);

// Like 30 (seconds), 500ms, 1.5s, "2 minutes" or 1h30m.
Duration parse_duration(std::string_view text, std::string_view what);

// Decimal, or hexadecimal after 0x.
uint64_t parse_number(std::string_view text, std::string_view what);

}  // namespace fosterfs
