#pragma once

#include "fs/posix/types.h"
#include "fs/volume/volume.h"

namespace fosterfs {

// Told of each thing that a salvage gives up or moves. Names in the sentence are raw bytes.
using SalvageNote = FunctionRef<void(const std::string&)>;

// Gives up the lost nodes of the tree of files for good, and makes what remains a sound file
// system. Files that are left incomplete or nameless go to /lost+found, and directories whose own
// record is lost to `owner`. Returns false, having changed nothing, if no node is lost. If it is
// cut short, the volume cannot be mounted for writing until it is run again. Nothing else may use
// the volume meanwhile.
bool salvage_volume(Volume& volume, Owner owner, Clock& clock, SalvageNote note);

}  // namespace fosterfs
