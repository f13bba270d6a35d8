#pragma once

#include <new>
#include <optional>

#include "src/base/error.h"

namespace fosterfs {

// Made in advance, since copying an Error takes no memory but making one does.
inline const Error kOutOfMemory(ENOMEM, "there is not enough memory");

// Runs `action`, and turns a failed allocation into an Error of kind shortage. The action must
// leave all state sound wherever it allocates.
template <typename Action>
auto with_memory_errors(const Action& action) {
  try {
    return action();
  } catch (const std::bad_alloc&) {
    throw Error(kOutOfMemory);
  }
}

// The same, but it returns the error, if there is one.
template <typename Action>
std::optional<Error> error_from(const Action& action) {
  try {
    with_memory_errors(action);
    return std::nullopt;
  } catch (const Error& error) {
    return error;
  }
}

}  // namespace fosterfs
