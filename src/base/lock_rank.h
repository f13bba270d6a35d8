// Which lock comes first? A thread may wait only for a lock that stands later in this list than all
// that it holds. Builds with the tests check that at every acquisition.
//
// Inodes and latches are the two of which a thread holds several. Inodes are locked in ascending
// order of their numbers. Latches are coupled from parent to child, or else one is awaited while
// none is held and the rest are only tried.
#pragma once

#include <cstdint>

namespace fosterfs {

enum class LockRank : uint8_t {
  // The operator's commands, which may run for hours.
  kMemberChanges,
  kMonitor,

  // Transactions and requests, which hold these across whole batches.
  kTransaction,
  kInstall,
  kSweep,
  kTransactions,
  kScrubSave,
  kInode,
  kDamageSave,
  kTxnServer,
  kReadSet,
  kViewNumbers,
  kInodeLease,
  kRollback,

  // The engine's upkeep.
  kLogReplace,
  kArchiveFill,
  kArchivePause,
  kArchiveRoom,
  kLogRoom,
  kRedo,
  kPrefetch,
  kPointerMoves,
  kSpaceGrowth,
  kClaims,
  kCheckpoint,

  // Those who write to the archive. A rescue and a mend read pages meanwhile.
  kArchiveWrite,
  kArchiveChange,
  kArchiveUpkeep,
  kArchiveBuild,
  kArchiveRecovery,
  kMerger,
  kArchiver,

  // Pages.
  kWriteBack,
  kDataWrite,
  kLatch,

  // What a read under a latch may need. It may find the data device dead, and probe the archive.
  kDataChange,
  kMarks,
  kDataFlush,
  kDamageNotes,
  kProber,
  kMemberListUpdate,
  kCatalog,
  kGarbage,

  // State in memory. None of these is held across I/O.
  kFuseSession,
  kViews,
  kOperations,
  kSpare,
  kSampler,
  kScrub,
  kInstalls,
  kViewState,
  kDamageList,
  kListings,
  kOutdatedNames,
  kRootCopy,
  kLookupCounts,
  kInodeLockTable,
  kDispatcher,
  kSpaceHints,
  kUnanchored,
  kPoolClock,
  kPoolShard,
  kDirtySet,
  kDataState,
  kArchiveState,
  kPart,
  kArchiveCache,
  kLog,
  kPageTable,
  kMemberList,
  kMirror,
  kJobs,
  kFormerSearch,
  kLogMarks,
  kNotifier,

  // Devices, stores and threads.
  kDeviceFlush,
  kDeviceRoom,
  kDeviceDeath,
  kChannels,
  kMailbox,
  kLogInMemory,
  kSpaceReserve,
  kHungCalls,
  kCallPool,
  kCall,
  kJobTurns,

  // For the stand-ins of tests, which may be taken under anything.
  kUnchecked,
};

}  // namespace fosterfs
