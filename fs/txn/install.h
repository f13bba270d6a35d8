// Carries a transaction's changes into the records of files, and back out. Each batch trades some
// of its records with the keys that they are about, so a crash leaves every key with its undo.
//
// The undo is in the tree and not only in the log. So an install pins no part of the ring, and
// neither it nor a rollback can run out of log.
#pragma once

#include "fs/txn/format.h"

namespace fosterfs::txn {

// Ends with the commit record, and does not wait for the log. If it throws, roll back. The caller
// holds the locks of all that the transaction has changed.
void install(Store& store, TxnId id, Header header);

// Undoes what install() has done, and may be repeated after a crash or an error. Returns false if
// it had to go without undo records that are lost.
bool roll_back(Store& store, TxnId id, Header header);

}  // namespace fosterfs::txn
