#pragma once

#include "fs/volume/tree_store.h"
#include "fs/volume/volume.h"

namespace fosterfs {

// As Volume::check_structure.
void check_structure(TreeStore& store, StructureObserver& observer);

}  // namespace fosterfs
