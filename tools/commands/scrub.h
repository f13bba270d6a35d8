#pragma once

#include "tools/commands/admin.h"

namespace fosterfs {

// `fosterfs scrub`. Returns the exit status, or throws.
int run_scrub(const std::string& mount_point, const AdminArguments& arguments, EventSink& events);

}  // namespace fosterfs
