#pragma once

#include <chrono>

#include "fs/members/members.h"
#include "src/base/ids.h"
#include "src/io/clock.h"
#include "src/member/superblock.h"

namespace fosterfs {

namespace wal {
struct Checkpoint;
}

inline constexpr uint64_t kMinLogBytes = 8 * kMiB;

struct FormatOptions {
  VolumeId volume;
  uint64_t log_salt = 0;  // random
  std::string label;
  uint64_t data_bytes = 0;  // zero for the whole device
  uint64_t log_bytes = 0;   // likewise
  std::chrono::seconds retain = std::chrono::hours(24);
  uint64_t archive_limit = 0;
};

// Makes a volume with an empty store, over whatever the members hold. Sizes, label and paths are
// checked before anything is written.
void format_volume(const Members& members, const FormatOptions& options, Clock& clock);

// The two ends of it, for a restore. In between, the members are no volume, and the archive is
// empty.
Superblock begin_format(const Members& members, const FormatOptions& options);
void finish_format(const Members& members, const Superblock& volume, const wal::Checkpoint& first);

}  // namespace fosterfs
