// Copies a volume's archive to the folder that is to take its place, while the volume is in use.
#pragma once

#include "archive/archive.h"

namespace fosterfs {

// The first round goes on from a copy that is there and verifies, and overwrites any other.
enum class MoveRound : uint8_t { kFirst, kLater };

// Returns where the copy ends, or none if the fault lies with `source`.
Lsn copy_archive(FileStore& source, FileStore& target, MoveRound round,
                 const archive::Tuning& tuning);

}  // namespace fosterfs
