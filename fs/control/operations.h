#pragma once

#include <functional>
#include <map>

#include "src/base/sync.h"
#include "src/io/async_call.h"

namespace fosterfs {

// Control requests that are being carried out in the background. Each has a ticket, with which its
// client asks for the outcome. One whose client has gone runs to its end. Thread-safe.
class Operations {
 public:
  ~Operations() { finish(); }

  // Returns the ticket. Throws EBUSY if too many are under way.
  uint64_t start(std::function<void()> work);
  // Returns false if the work goes on beyond `patience`. Throws what the work threw, or ESRCH for a
  // ticket that is unknown. An outcome is given only once.
  bool collect(uint64_t ticket, Duration patience);
  // Waits for all that are under way.
  void finish();

 private:
  Mutex mutex_{LockRank::kOperations};
  std::map<uint64_t, AsyncCall> calls_ FOSTERFS_GUARDED_BY(mutex_);
  uint64_t last_ticket_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

}  // namespace fosterfs
