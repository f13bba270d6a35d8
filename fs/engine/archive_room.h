#pragma once

#include "fs/engine/gate.h"

namespace fosterfs {

// The room that is left in the archive, which giving up history can add to. Thread-safe.
class ArchiveRoom {
 public:
  virtual ~ArchiveRoom() = default;

  // These two do no I/O.
  virtual bool lacks_room(const Demand& demand) const = 0;
  virtual uint64_t reservable_bytes() const = 0;

  // Archives the log, and folds as much history as it takes. Throws ENOSPC if the demand must be
  // refused all the same.
  virtual void make_room(const Demand& demand) = 0;
};

}  // namespace fosterfs
