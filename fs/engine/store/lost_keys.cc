#include "fs/engine/store/lost_keys.h"

namespace fosterfs {

void scan_past_losses(Store& store, Key from, KeyView to, Store::Visitor visit,
                      FunctionRef<void(const LostKeys&)> lost) {
  for (bool visiting = false;;) {
    try {
      store.scan(from, to, [&](KeyView key, ByteView value) {
        visiting = true;
        const bool more = visit(key, value);
        visiting = false;
        return more;
      });
      return;
    } catch (const LostKeys& error) {
      if (visiting) throw;  // The visitor has met other keys than those of the scan.
      lost(error);
      if (error.keys().high <= from) return;
      from = error.keys().high;
    }
  }
}

}  // namespace fosterfs
