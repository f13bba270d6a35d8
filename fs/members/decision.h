// May this copy be given up? The data device and the archive are the volume's two copies, and this
// is the only place that answers for either.
#pragma once

#include <cstdint>

namespace fosterfs {

// Both go from the best to the worst.
enum class DataHealth : uint8_t {
  kWhole,
  kCopying,  // a successor is being filled, and the former device still holds everything
  kErring,   // as one of those two, but its writes fail
  kPartial,  // it is being filled from the archive
  kAbsent,
};

enum class ArchiveHealth : uint8_t {
  kSound,       // as far as is known
  kBehind,      // a shortage keeps it from taking runs; with the log it holds everything
  kUnwritable,  // likewise, but for an I/O error
  kHasDamage,   // some of its pages are known to be bad
  kSilent,      // it does not answer a probe
  kPartial,     // it is being filled from the data device
  kAbsent,
};

struct Copies {
  DataHealth data = DataHealth::kWhole;
  ArchiveHealth archive = ArchiveHealth::kSound;
};

enum class MemberEvent : uint8_t {
  kMount,
  kShortage,       // of anything, on any member
  kDataErrs,       // the device that holds the most fails a write, and may yet work
  kDataGone,       // that device is dead, hangs, or is no longer ours
  kSuccessorLost,  // a replace is cancelled, or its new device fails beside a working former one
  kArchiveLost,    // the archive fails for long and holds up the log, or cannot be filled
  kFailData,       // the operator's command
  kFailDataAfterVerify,
  kReplaceData,
  kReplaceArchive,  // by an empty one, when it cannot be moved
  kReplaceArchiveAfterVerify,
};

enum class Action : uint8_t {
  kKeep,            // nothing changes, and whatever failed is tried again later
  kGiveUp,          // the member leaves service
  kReturnToFormer,  // the successor leaves service, and the former device is the data device again
  kCopyAcross,      // the working device stays in service until its successor is whole
  kVerifyFirst,     // read and mend all of the copy that is to stay, then ask again
  kHalt,            // refuse all changes, so that a later mount may find the device working
  kRefuse,
};

Action decide(Copies copies, MemberEvent event);

}  // namespace fosterfs
