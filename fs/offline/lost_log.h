// What can be done for a volume that has lost its only log while it was not mounted.
#pragma once

#include "archive/format/history.h"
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

  uint64_t log_bytes() const { return volume_.log_bytes; }
  // The last moment that the volume keeps.
  const archive::Point& end() const { return end_; }
  // Whether the data device shows changes after that, which the next mount would overwrite.
  bool data_is_ahead() const { return data_is_ahead_; }

  // Overwrites `log`. After a crash it can be run again. The old log is stale from then on.
  void run(Device& log, uint64_t log_salt);

 private:
  Device& data_;
  Superblock volume_;
  archive::Point end_;
  bool data_is_ahead_ = false;
  wal::Checkpoint checkpoint_;
};

// For a read-only volume whose archive is lost too. It is whole if it was unmounted cleanly.
// Otherwise its files may be of different ages, and what was half written back gives EIO.
Members members_of_data_alone(std::shared_ptr<Device> data);

}  // namespace fosterfs
