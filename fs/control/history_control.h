#pragma once

#include "fs/control/protocol.h"

namespace fosterfs {

class History;

// Carries out a request about marks or the archive. Returns false if it is of another kind.
bool control_history(History& history, const ControlRequest& request);

}  // namespace fosterfs
