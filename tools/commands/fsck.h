#pragma once

#include "src/io/runtime.h"
#include "tools/members/locate.h"

namespace fosterfs {

// The exit status is a sum of these, as in fsck(8).
inline constexpr int kFsckClean = 0;
inline constexpr int kFsckCorrected = 1;
inline constexpr int kFsckUncorrected = 4;
inline constexpr int kFsckOperationalError = 8;
inline constexpr int kFsckUsage = 16;

struct FsckArguments {
  MemberRequest members;
  bool repair = false;   // write back the pages that had to be rebuilt
  bool salvage = false;  // also give up the nodes of the tree that cannot be
  bool json = false;
};

// Checks a volume that is not mounted, prints the findings, and returns the exit status.
int run_fsck(const FsckArguments& arguments, EventSink& events);

}  // namespace fosterfs
