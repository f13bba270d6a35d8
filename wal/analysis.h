#pragma once

#include "wal/checkpoint.h"

namespace fosterfs::wal {

// Where a mount finds the log.
struct LogEnd {
  Boundary end;
  Lsn records_end;     // every record starts before this
  bool sealed = true;  // the last block holds no records
  Lsn differ_from;     // if the copies of a mirror differ, they do so after this boundary
};

// For a log that is damaged after a boundary: enters the records from there on in the page table,
// from somewhere else. Returns the boundary up to which it did so, which may be the same.
using StandIn = FunctionRef<Lsn(Lsn)>;

// Restart's only pass over the log: fills the page table from the checkpoint and the blocks after
// it, and finds the end. It reads no page and writes nothing. A torn tail is cut; damage before the
// durable end throws kDamaged, unless `stand_in` gets past it.
LogEnd analyse(
    Mirror& mirror, const Layout& layout, const Checkpoint& checkpoint, PageTable& table,
    StandIn stand_in = [](Lsn from) { return from; });
// The same for one device.
LogEnd analyse(
    Device& device, const Layout& layout, const Checkpoint& checkpoint, PageTable& table,
    StandIn stand_in = [](Lsn from) { return from; });

}  // namespace fosterfs::wal
