#pragma once

#include "src/member/superblock.h"

namespace fosterfs::testing {

// The log's superblock of a small, healthy volume, for tests below the level of mkfs.
inline Superblock sample_volume() {
  return {.volume = {{1, 2, 3}},
          .role = Role::kLog,
          .generation = 2,
          .sequence = 1,
          .last_generation = 3,
          .log_salt = 4,
          .data_pages = 4096,
          .log_bytes = 8 * kMiB,
          .retain = std::chrono::hours(24),
          .members = {{Role::kData, MemberState::kCurrent, 1, "data"},
                      {Role::kLog, MemberState::kCurrent, 2, "log"},
                      {Role::kArchive, MemberState::kCurrent, 3, "archive"}}};
}

}  // namespace fosterfs::testing
