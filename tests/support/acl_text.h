#pragma once

#include <sstream>
#include <string>

#include "src/base/encoding.h"

namespace fosterfs::testing {

// The extended attribute for an ACL like "u::7 u:1001:6 g::5 m::7 o::0". It checks nothing.
inline std::string acl_value(const std::string& text) {
  Bytes value;
  Encoder out(value);
  out.u32(2);
  std::istringstream words(text);
  for (std::string word; words >> word;) {
    const bool named = word[2] != ':';
    const size_t bit = std::string_view("u g mo").find(word[0]) + (named ? 1 : 0);
    out.u16(1U << bit).u16(word.back() - '0').u32(named ? std::stoul(word.substr(2)) : UINT32_MAX);
  }
  return std::string(as_text(value));
}

}  // namespace fosterfs::testing
