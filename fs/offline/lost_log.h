// What can be done for a volume that has lost its only log while it was not mounted.
#pragma once

#include "archive/format/history.h"
#include "fs/members/lineage.h"
#include "fs/members/members.h"
#include "src/io/runtime.h"
#include "src/member/superblock.h"
#include "wal/checkpoint.h"

namespace fosterfs {

// Gives the volume a new log, which begins where the archive ends. The data device may be behind
// that point or ahead of it, so the next mount restores it in place.
class LogRenewal {
 public:
  // Writes nothing. Throws unless both are current members, and the archive is whole.
  LogRenewal(Device& data, std::shared_ptr<FileStore> archive, const Runtime& runtime);

  // The size of the lost log. The new one is as large, unless its device is smaller.
  uint64_t log_bytes() const { return volume_.log_bytes; }
  // The size of the smallest device that will do.
  uint64_t least_log_bytes() const;
  // The last moment that the volume keeps.
  const archive::Point& end() const { return end_; }
  // Whether the data device shows changes that the archive lacks, which the next mount would
  // overwrite.
  bool data_is_ahead() const { return data_is_ahead_; }
  // Whether that is because the two come from different copies of the volume.
  bool data_has_parted() const { return data_has_parted_; }
  // Whether the archive holds all that this old log does, and more. The log is only read.
  bool supersedes(Device& old_log) const;

  // Overwrites `log`. After a crash it can be run again. The old log is stale from then on.
  void run(Device& log, uint64_t log_salt);

 private:
  void compare_data_with_archive();

  Device& data_;
  Superblock volume_;
  archive::Point end_;
  Standing archived_;
  bool data_is_ahead_ = false;
  bool data_has_parted_ = false;
  wal::Checkpoint checkpoint_;
};

// For a read-only volume whose archive is lost too. It is whole if it was unmounted cleanly.
// Otherwise its files may be of different ages, and what was half written back gives EIO.
Members members_of_data_alone(std::shared_ptr<Device> data);

}  // namespace fosterfs
