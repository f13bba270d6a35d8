#pragma once

#include <memory>

#include "fs/engine/store/store.h"
#include "src/base/error.h"

namespace fosterfs {

// The keys in [low, high). An empty `high` means no limit.
struct KeyRange {
  Key low;
  Key high;

  bool overlaps(KeyView from, KeyView to) const {
    return low < to && (high.empty() || from < high);
  }
};

// The EIO of a Store whose node for these keys can be neither read nor rebuilt.
class LostKeys : public Error {
 public:
  LostKeys(const Error& cause, KeyRange keys)
      : Error(cause), keys_(std::make_shared<const KeyRange>(std::move(keys))) {}

  const KeyRange& keys() const { return *keys_; }
  // False if a member merely failed to answer. Then nothing may be given up on its account.
  bool lasting() const { return is_damage(); }

 private:
  std::shared_ptr<const KeyRange> keys_;  // shared, so that copying the error cannot throw
};

// As Store::scan, but it tells `lost` of the keys that cannot be read, and goes on after them.
void scan_past_losses(Store& store, Key from, KeyView to, Store::Visitor visit,
                      FunctionRef<void(const LostKeys&)> lost);

}  // namespace fosterfs
