#pragma once

#include "fs/txn/overlay.h"

namespace fosterfs::txn {

// For reading: what a store will hold once each unfinished transaction is rolled back and swept
// away. Transactions whose records cannot be read count as absent.
class CommittedStore final : public ForwardingStore {
 public:
  explicit CommittedStore(Store& below);

  std::optional<Bytes> get(KeyView key) override;
  void scan(KeyView from, KeyView to, Visitor visit) override;

  // Those that the next mount is to roll back or sweep away.
  uint64_t unfinished() const { return unfinished_; }

  struct Hidden {
    uint64_t transactions = 0;
    uint64_t inodes = 0;
  };
  // Visits each allocated page that only a transaction points to, and counts what else is hidden.
  // Throws if their records cannot be read.
  Hidden survey_hidden(FunctionRef<void(PageId)> visit);

 private:
  bool is_hidden(KeyView key) const;
  Store& source() { return undone_ ? *undone_ : below(); }

  uint64_t unfinished_ = 0;
  std::vector<Header> headers_;
  std::optional<Overlay> undone_;
};

}  // namespace fosterfs::txn
