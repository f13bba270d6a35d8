#pragma once

#include "fs/engine/pool/mini_transaction.h"
#include "fs/engine/store/batch.h"

namespace fosterfs {

struct SpaceDelta {
  std::vector<PageRange> allocated;
  std::vector<PageRange> freed;
  int64_t inodes = 0;
  int64_t reserved = 0;
};

// Where a tree gets its pages.
class Ledger {
 public:
  virtual ~Ledger() = default;
  // One page. Throws ENOSPC.
  virtual PageClaim claim_node(TreeId tree, Urgency urgency) = 0;
  // Makes the bookkeeping part of a change that has not begun.
  virtual void stage(MiniTransaction& mtr, const SpaceDelta& delta) = 0;
};

}  // namespace fosterfs
