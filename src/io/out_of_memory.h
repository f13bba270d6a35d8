#pragma once

#include <new>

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

}  // namespace fosterfs
