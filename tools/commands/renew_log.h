#pragma once

#include "tools/commands/admin.h"

namespace fosterfs {

// `fosterfs replace --role log DATA NEW`, for a volume that cannot be mounted for lack of a log.
int renew_log(const AdminArguments& arguments, EventSink& events);

// Writes nothing. Returns sentences on what renew_log() would give up only with -f, if anything.
// Throws if not even -f would do.
std::string foresee_renewal(const std::string& data_path, EventSink& events);

}  // namespace fosterfs
