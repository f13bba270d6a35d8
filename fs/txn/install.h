// Carries a transaction's changes into the records of files, and back out. Each batch swaps some
// of its records with the keys that they are about, so a crash leaves every key with its undo.
//
// The undo is in the tree and not only in the log. So an install pins no part of the ring, and
// neither it nor a rollback can run out of log.
#pragma once

#include "fs/txn/format.h"
#include "src/base/error.h"

namespace fosterfs::txn {

// The refusal of a commit that has left its transaction open and unharmed.
class NoRoom : public Error {
 public:
  explicit NoRoom(const std::string& cause) : Error(ENOSPC, cause + "; make room and try again") {}
};

// Ends with the commit record, and does not wait for the log. If it throws anything but NoRoom,
// roll back. The caller holds the locks of all that the transaction has changed. An interrupt is
// heeded before each batch.
void install(Store& store, TxnId id, Header header);

// Undoes what install() has done, and may be repeated after a crash or an error. Returns false if
// it had to go without undo records that are lost.
bool roll_back(Store& store, TxnId id, Header header);

}  // namespace fosterfs::txn
