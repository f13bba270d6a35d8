#pragma once

#include <chrono>

#include "fs/volume/members.h"
#include "src/base/ids.h"
#include "src/io/clock.h"

namespace fosterfs {

inline constexpr uint64_t kMinDataBytes = 4 * kMiB;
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

}  // namespace fosterfs
