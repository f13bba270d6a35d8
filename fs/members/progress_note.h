// A sector of the data device that says how new its pages are. The superblock changes once in a
// mount, and the roots follow the other pages only after seconds. Without this note, a log that
// went back to a snapshot from the middle of a mount could pass for the current one.
#pragma once

#include <optional>

#include "restore/copies.h"

namespace fosterfs {

struct ProgressNote {
  MountStamp mount;
  Lsn reached;  // the log was durable this far, and no page that the mount had written is newer
};

// None if the device holds no note of that volume, or cannot read it.
std::optional<ProgressNote> read_progress_note(Device& data, const VolumeId& volume);

// Writes the notes of one mount. Not thread-safe.
class ProgressWriter {
 public:
  ProgressWriter(restore::DataCopy& data, const VolumeId& volume, const MountStamp& mount)
      : data_(data), seed_(volume.seed()), mount_(mount) {}

  // Notes that a page with this LSN was written. The flush that covers the page covers the note,
  // which is true whichever of the two a crash keeps: the log is durable that far (rule D2).
  void note(Lsn written);

 private:
  restore::DataCopy& data_;
  const uint64_t seed_;
  const MountStamp mount_;
  Lsn reached_ = mount_.begin;
};

}  // namespace fosterfs
