#pragma once

#include <string>
#include <string_view>

namespace fosterfs {

// Keys are non-empty byte strings, ordered as by memcmp.
using Key = std::string;
using KeyView = std::string_view;

inline constexpr size_t kMaxKeySize = 288;
// For a key and its value together. It lets any full node split into two that fit.
inline constexpr size_t kMaxEntrySize = 2080;

}  // namespace fosterfs
