#include "fs/host/text.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <optional>

namespace fosterfs {
namespace {

struct Character {
  char32_t code = 0;
  size_t length = 0;
};

std::optional<Character> first_character(std::string_view bytes) {
  static constexpr std::array<char32_t, 5> kLeastOfLength = {0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<uint8_t>(bytes[0]);
  const auto length = static_cast<size_t>(std::countl_one(lead));
  if (length == 0) return Character{lead, 1};
  if (length == 1 || length > 4 || length > bytes.size()) return std::nullopt;

  char32_t code = lead & (0x7fU >> length);
  for (const char c : bytes.substr(1, length - 1)) {
    const auto byte = static_cast<uint8_t>(c);
    if ((byte & 0xc0) != 0x80) return std::nullopt;
    code = (code << 6) | (byte & 0x3fU);
  }
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < kLeastOfLength[length] || code > 0x10ffff || surrogate) return std::nullopt;
  return Character{code, length};
}

bool steers_display(char32_t code) {
  const bool control = code < 0x20 || (code >= 0x7f && code <= 0x9f);
  const bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return control || reorders;
}

std::string escape(std::string_view bytes, bool (*unwanted)(char32_t)) {
  std::string text;
  while (!bytes.empty()) {
    const std::optional<Character> character = first_character(bytes);
    const std::string_view taken = bytes.substr(0, character ? character->length : 1);
    if (character && !unwanted(character->code)) {
      text += taken;
    } else {
      for (const char c : taken) text += fmt::format("\\x{:02x}", static_cast<uint8_t>(c));
    }
    bytes.remove_prefix(taken.size());
  }
  return text;
}

bool is_plain_in_shell(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
         std::string_view("/._-+,:@").find(c) != std::string_view::npos;
}

}  // namespace

std::string valid_utf8(std::string_view bytes) {
  return escape(bytes, [](char32_t) { return false; });
}

std::string printable(std::string_view bytes) { return escape(bytes, steers_display); }

std::string shell_quote(std::string_view bytes) {
  if (!bytes.empty() && std::all_of(bytes.begin(), bytes.end(), is_plain_in_shell)) {
    return std::string(bytes);
  }
  if (printable(bytes) != bytes) {
    const auto special = [](char32_t c) { return steers_display(c) || c == '\'' || c == '\\'; };
    return "$'" + escape(bytes, special) + "'";
  }
  std::string word = "'";
  for (const char c : bytes) word += c == '\'' ? std::string("'\\''") : std::string(1, c);
  return word + "'";
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return lower;
}

std::string as_plain_words(std::string_view typed) {
  constexpr std::u32string_view kSpaces = U" \t\r\n\u00a0\u2009\u202f\ufeff";
  std::string words;
  while (!typed.empty()) {
    const Character character = first_character(typed).value_or(Character{0, 1});
    if (kSpaces.find(character.code) == std::u32string_view::npos) {
      words += typed.substr(0, character.length);
    } else if (!words.empty() && !words.ends_with(' ')) {
      words += ' ';
    }
    typed.remove_prefix(character.length);
  }
  if (words.ends_with(' ')) words.pop_back();
  return lower_case(words);
}

std::string format_size(uint64_t bytes) {
  static constexpr std::array kUnits = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  const auto unit = static_cast<size_t>(std::bit_width(bytes | 1) - 1) / 10;
  const uint64_t scale = uint64_t{1} << (10 * unit);
  const double value = static_cast<double>(bytes) / static_cast<double>(scale);
  const bool whole = bytes % scale == 0;
  return fmt::format("{:.{}f} {}", value, whole ? 0 : 1, kUnits[unit]);
}

std::string format_duration(std::chrono::seconds duration) {
  const auto seconds = duration.count();
  if (seconds < 60) return fmt::format("{}s", seconds);
  if (seconds < 3600) return fmt::format("{}m{:02}s", seconds / 60, seconds % 60);
  const auto hours = seconds / 3600;
  if (hours < 48) return fmt::format("{}h{:02}m", hours, seconds / 60 % 60);
  return fmt::format("{}d{:02}h", hours / 24, hours % 24);
}

}  // namespace fosterfs
