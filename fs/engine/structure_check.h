#pragma once

#include "fs/engine/structure_observer.h"
#include "fs/engine/tree_store.h"

namespace fosterfs {

// As Volume::check_structure.
void check_structure(TreeStore& store, StructureObserver& observer);

}  // namespace fosterfs
