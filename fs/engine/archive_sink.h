#pragma once

#include "restore/copies.h"

namespace fosterfs {

// The archive, as the place where the log goes. Thread-safe.
class ArchiveSink : public restore::ArchiveCopy {
 public:
  // Publishes one run of the durable log, if there is an archive. Throws a shortage, or EIO.
  virtual void archive_run() = 0;
  // How much of its disk it keeps from other programs. Zero while there is plenty. Does no I/O.
  virtual uint64_t reserve() const = 0;
  // Why the last attempt failed, if it did.
  virtual std::optional<Error> stall() const = 0;
  // For a writer that the stalled archive holds up. Pauses, or has the archive given up, and
  // returns whether another attempt is worth making.
  virtual bool await_or_give_up() = 0;
};

}  // namespace fosterfs
