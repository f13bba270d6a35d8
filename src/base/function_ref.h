#pragma once

#include <absl/functional/function_ref.h>

namespace fosterfs {

// A callback that is used only during the call that takes it.
using absl::FunctionRef;

}  // namespace fosterfs
