#pragma once

#include <atomic>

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
  // Writes the superblock again, unless both copies hold it.
  void mend();
  // How often a copy was found bad. One found at the start is mended by the first update.
  uint64_t repairs() const { return repairs_; }

 private:
  Device& device_;
  std::atomic<uint64_t> repairs_ = 0;
  Mutex update_mutex_;
  mutable Mutex mutex_;
  Superblock superblock_ FOSTERFS_GUARDED_BY(mutex_);
};

// `volume` as the member with that role carries it.
Superblock superblock_for(Superblock volume, Role role);

}  // namespace fosterfs::wal
