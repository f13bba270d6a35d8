// Walks from an inode towards the root.
#pragma once

#include "fs/posix/records.h"

namespace fosterfs::posix {

// Visits `directory` and then each directory above it, up to the root, until the visitor returns
// false. Throws kDamaged if they end elsewhere or form a loop.
void for_each_ancestor(Store& store, InodeId directory, FunctionRef<bool(InodeId)> visit);

// One of the inode's paths, or "inode N" if none can be found. A very long one starts with "...".
// It takes no locks, and never throws.
std::string path_of(Store& store, InodeId id);

}  // namespace fosterfs::posix
