// Walks from an inode towards the root.
#pragma once

#include <map>

#include "fs/posix/records.h"

namespace fosterfs::posix {

// Visits `directory` and then each directory above it, up to the root, until the visitor returns
// false. Throws kDamaged if they end elsewhere or form a loop.
void for_each_ancestor(Store& store, InodeId directory, FunctionRef<bool(InodeId)> visit);

// Where a name is.
struct Slot {
  InodeId directory;
  uint64_t cookie = 0;

  bool operator==(const Slot&) const = default;
};

// One of the inode's paths, which starts with "inode N" if the way up breaks off there, and with
// "..." if it is very long. It takes no locks, and never throws. `known` stands in for inode
// records that are lost.
std::string path_of(Store& store, InodeId id, const std::map<InodeId, Slot>& known = {});
// Likewise, of a name in a directory.
std::string path_of(Store& store, InodeId directory, std::string_view name);

}  // namespace fosterfs::posix
