#pragma once

#include "tools/commands/admin.h"

namespace fosterfs {

// `fosterfs replace --role log DATA NEW`, for a volume that cannot be mounted for lack of a log.
int renew_log(const AdminArguments& arguments, EventSink& events);

}  // namespace fosterfs
