#pragma once

#include "tools/commands/admin.h"

namespace fosterfs {

// `fosterfs status`, of the target or without one of all mounted volumes. Returns the exit status.
int show_status(const AdminArguments& arguments, EventSink& events);

}  // namespace fosterfs
