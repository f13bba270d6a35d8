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

// Of ASCII letters.
std::string lower_case(std::string_view text);

// In lower case, with one space for each run of white space, and none at the ends. No-break spaces
// count, as text that is pasted from a document has them.
std::string as_plain_words(std::string_view typed);

// Like "512 B", "1.5 MiB" or "120 GiB".
std::string format_size(uint64_t bytes);

// Like "42s", "3m05s", "2h10m" or "7d00h".
std::string format_duration(std::chrono::seconds duration);

}  // namespace fosterfs
