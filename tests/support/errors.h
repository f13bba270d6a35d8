#pragma once

#include "src/base/error.h"

namespace fosterfs::testing {

// The Error that `action` throws, or one with code 0 if it throws none.
template <typename Action>
Error error_of(const Action& action) {
  try {
    action();
  } catch (const Error& error) {
    return error;
  }
  return {0, "no error"};
}

}  // namespace fosterfs::testing
