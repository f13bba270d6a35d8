#pragma once

#include "src/base/function_ref.h"
#include "src/base/sync.h"
#include "src/io/device.h"
#include "src/member/superblock.h"

namespace fosterfs::wal {

// The log's superblock, which is the authority on which members are current. Thread-safe.
class Membership {
 public:
  // Throws, naming the path, unless the device holds a whole log.
  explicit Membership(Device& log);

  Superblock current() const;
  // The superblock that the member with that role should carry.
  Superblock for_member(Role role) const;

  // Durable on return. If it throws, a restart may find either version.
  void update(FunctionRef<void(Superblock&)> change);

 private:
  Device& device_;
  Mutex update_mutex_;
  mutable Mutex mutex_;
  Superblock superblock_ FOSTERFS_GUARDED_BY(mutex_);
};

// `volume` as the member with that role carries it.
Superblock superblock_for(Superblock volume, Role role);

}  // namespace fosterfs::wal
