#pragma once

#include <atomic>

#include "fs/members/members.h"
#include "restore/copies.h"
#include "wal/membership.h"

namespace fosterfs {

// Reads a data device that has been given up, for pages that no member in service can give. What it
// holds may be stale, which the reader's checks find out. It is opened for each read and never
// locked, so that the operator can take it away at any time. Thread-safe.
class LastResort {
 public:
  LastResort(const wal::Membership& membership, FormerOpener open)
      : membership_(membership), open_(std::move(open)) {}

  // Throws only for a shortage.
  restore::DataCopy::ReadResult read(std::span<const ReadOp> ops);

 private:
  // Null unless the device that `volume` names as its former one is there.
  std::shared_ptr<Device> open(const Superblock& volume);

  const wal::Membership& membership_;
  const FormerOpener open_;
  // The generation of one that hangs. Each further look would cost a request the whole timeout.
  std::atomic<uint64_t> hung_ = 0;
};

}  // namespace fosterfs
