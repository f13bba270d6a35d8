#pragma once

#include "src/base/error.h"

namespace fosterfs {

// The EIO for a page that could not be rebuilt because a member did not answer. Unlike one that
// damage has destroyed, it may well be there at the next attempt.
class PageUnavailable : public Error {
 public:
  explicit PageUnavailable(const std::string& message) : Error(EIO, message) {}

  static bool is(const Error& error) {
    return dynamic_cast<const PageUnavailable*>(&error) != nullptr;
  }
};

}  // namespace fosterfs
