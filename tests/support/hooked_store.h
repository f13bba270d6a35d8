#pragma once

#include "fs/txn/forwarding_store.h"
#include "src/base/lock_order.h"

namespace fosterfs::testing {

// Lets a test act between the batches of one piece of work, as another thread could.
class HookedStore final : public txn::ForwardingStore {
 public:
  using ForwardingStore::ForwardingStore;

  void commit(Batch batch) override {
    if (const auto hook = before_commit) {
      const lock_order::AsAnotherThread other;
      hook();
    }
    below().commit(std::move(batch));
  }

  bool must_wait(Urgency urgency) const override {
    return waits ? waits(urgency) : below().must_wait(urgency);
  }

  // Stands in for must_wait().
  std::function<bool(Urgency)> waits;
  // It may refuse the batch by throwing, and may replace itself.
  std::function<void()> before_commit;
};

}  // namespace fosterfs::testing
