#include "src/base/lock_order.h"

#include "src/base/error.h"

namespace fosterfs::lock_order {

void order_broken(LockRank wanted) {
  size_t last = kRanks - 1;
  while (!held.ranks[last]) --last;
  const std::string rule =
      fmt::format("a thread that holds a lock of rank {} waits for none of rank {}", last,
                  static_cast<size_t>(wanted));
  invariant_broken(rule.c_str(), __FILE__, __LINE__);
}

}  // namespace fosterfs::lock_order
