#pragma once

#include <functional>

#include "src/io/runtime.h"
#include "tools/mount/options.h"

namespace fosterfs {

// Opens the volume, mounts it, calls `ready` once it serves, and closes it when it is unmounted or
// a signal says so. Events go to syslog as well as to `console`. Throws if any of that fails.
void serve_volume(const MountPlan& plan, EventSink& console, const std::function<void()>& ready);

}  // namespace fosterfs
