#pragma once

#include "fs/posix/inode_locks.h"
#include "fs/txn/format.h"

namespace fosterfs::txn {

// Erases one batch of what an ended transaction has left, and frees its pages: after a commit the
// old ones, and otherwise the new ones and the files that it made. Returns false once nothing is
// left. The transaction must not be installing. Call it with no lock held.
bool sweep_some(Store& store, posix::InodeLocks& locks, TxnId id);

// Rolls back and sweeps every transaction of a store that nothing else uses.
void settle_all(Store& store);

}  // namespace fosterfs::txn
