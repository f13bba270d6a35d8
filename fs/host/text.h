// Turns bytes that users chose, and quantities, into text that is safe and easy to read.
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace fosterfs {

// Shows each byte that is not part of valid UTF-8 as \xNN.
std::string valid_utf8(std::string_view bytes);

// Also shows as \xNN the characters that steer a terminal or reorder a line, newline included.
std::string printable(std::string_view bytes);

// One printable word that bash or zsh reads back as exactly `bytes`.
std::string shell_quote(std::string_view bytes);

// Like "512 B", "1.5 MiB" or "120 GiB".
std::string format_size(uint64_t bytes);

// Like "42s", "3m05s" or "2h10m".
std::string format_duration(std::chrono::seconds duration);

}  // namespace fosterfs
