#pragma once

#include <span>
#include <string>
#include <string_view>

namespace fosterfs {

// Like "did you mean 'status'?", naming the known words that are closest to a mistyped one. Empty
// if none is close.
std::string suggestion(std::string_view typed, std::span<const std::string> known);

}  // namespace fosterfs
