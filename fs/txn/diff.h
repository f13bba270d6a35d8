#pragma once

#include <string>

#include "fs/txn/format.h"

namespace fosterfs::txn {

enum class Difference : uint8_t { kAdded, kModified, kDeleted };

// Returns whether it has taken the path, which starts at the volume's root.
using DiffVisitor = FunctionRef<bool(Difference, const std::string& path)>;

// Visits what a commit would change, in no useful order and maybe more than once. A rename is a
// deletion and an addition. `from` is empty at first. Returns where to go on if the visitor has
// declined a path, and otherwise nothing.
Key diff(Store& store, TxnId id, const Header& header, const Key& from, DiffVisitor visit);

}  // namespace fosterfs::txn
