#pragma once

#include "archive/verification.h"
#include "fs/scrub/status.h"
#include "src/base/bytes.h"
#include "src/page/key.h"

namespace fosterfs::scrub {

// In the order in which they run.
enum class Phase : uint8_t {
  kSuperblocks,
  kFiles,  // the tree of files, and the data pages
  kNames,  // only if nodes were lost: finds the names of the inodes that they held
  kFreeSpace,
  kArchive,
  kDone,
};

// How far a scrub has come. This is the scrub record of docs/format-files.md.
struct Progress {
  ScrubStatus status;
  Phase phase = Phase::kSuperblocks;
  Key next;  // the first key of the phase's tree that is yet to be visited
  bool nodes_lost = false;

  // Not stored, so the archive's phase starts over after a remount.
  archive::Verification archive;

  Bytes encode() const;
  // Throws kDamaged.
  static Progress decode(ByteView value);
};

}  // namespace fosterfs::scrub
