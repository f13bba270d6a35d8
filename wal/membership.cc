#include "wal/membership.h"

#include "src/base/error.h"

namespace fosterfs::wal {

Membership::Membership(Device& log) : device_(log), superblock_(read_superblock(log).newest) {
  if (superblock_.role != Role::kLog) {
    fail(EMEDIUMTYPE, "{} is the {} member of a volume, not its log", log.path(),
         role_name(superblock_.role));
  }
  if (log.size() < superblock_.log_bytes) {
    fail(EINVAL, "{} is too small: it holds {} bytes, but the log on it was made with {}",
         log.path(), log.size(), superblock_.log_bytes);
  }
}

Superblock Membership::current() const {
  const MutexLock lock(mutex_);
  return superblock_;
}

Superblock Membership::for_member(Role role) const { return superblock_for(current(), role); }

void Membership::update(FunctionRef<void(Superblock&)> change) {
  const MutexLock updating(update_mutex_);
  Superblock next = current();
  change(next);
  ++next.sequence;
  write_superblock(device_, next);
  const MutexLock lock(mutex_);
  superblock_ = std::move(next);
}

Superblock superblock_for(Superblock volume, Role role) {
  volume.role = role;
  volume.generation = volume.member(role).generation;
  if (role != Role::kLog) volume.log_salt = 0;
  return volume;
}

}  // namespace fosterfs::wal
