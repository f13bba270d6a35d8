#pragma once

#include <cstddef>

namespace fosterfs::txn {

// Each holds for a mounted volume as a whole, and bounds the memory that transactions take.
struct Limits {
  size_t open_transactions = 128;
  // Of files that open transactions have read or changed, and of names that they have looked up or
  // changed. Files that a transaction has made, and the names in them, do not count.
  size_t dependencies = 500'000;
};

}  // namespace fosterfs::txn
