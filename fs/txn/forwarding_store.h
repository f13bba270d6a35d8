#pragma once

#include "fs/engine/store/store.h"

namespace fosterfs::txn {

// A Store that is another one, but for what a subclass overrides.
class ForwardingStore : public Store {
 public:
  explicit ForwardingStore(Store& below) : below_(below) {}

  Store& below() const { return below_; }

  std::optional<Bytes> get(KeyView key) override { return below_.get(key); }
  void scan(KeyView from, KeyView to, Visitor visit) override { below_.scan(from, to, visit); }
  void read_pages(std::span<const DataRef> refs, MutableBytes into) override {
    below_.read_pages(refs, into);
  }
  void admit(Urgency urgency) override { below_.admit(urgency); }
  bool must_wait(Urgency urgency) const override { return below_.must_wait(urgency); }
  PageClaim claim_pages(size_t count, PageId near) override {
    return below_.claim_pages(count, near);
  }
  void commit(Batch batch) override { below_.commit(std::move(batch)); }
  void make_durable() override { below_.make_durable(); }
  Lsn end_lsn() const override { return below_.end_lsn(); }
  SpaceUsage usage() const override { return below_.usage(); }
  bool read_only() const override { return below_.read_only(); }

 private:
  Store& below_;
};

}  // namespace fosterfs::txn
