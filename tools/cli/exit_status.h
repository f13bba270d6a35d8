// Exit statuses of `fosterfs` and mkfs.fosterfs.
#pragma once

namespace fosterfs {

inline constexpr int kExitDone = 0;
inline constexpr int kExitFailed = 1;
inline constexpr int kExitUsage = 2;
inline constexpr int kExitDamage = 3;
inline constexpr int kExitConflict = 75;  // EX_TEMPFAIL

}  // namespace fosterfs
