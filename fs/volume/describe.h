// What an open volume says of itself. None of it waits for I/O.
#pragma once

#include "fs/volume/background.h"

namespace fosterfs {

VolumeStatus describe(VolumeParts& engine, const Background& background);

uint64_t count_repairs(const VolumeParts& engine);

}  // namespace fosterfs
