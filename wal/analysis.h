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

// Restart's only pass over the log: fills the page table from the checkpoint and the blocks after
// it, and finds the end. It reads no page and writes nothing. A torn tail is cut; damage before the
// durable end throws kDamaged.
LogEnd analyse(Device& device, const Layout& layout, const Checkpoint& checkpoint,
               PageTable& table);

}  // namespace fosterfs::wal
