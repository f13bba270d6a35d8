#include "wal/membership.h"

#include "src/base/error.h"

namespace fosterfs::wal {

Membership::Membership(Device& log) : device_(log) {
  const SuperblockCopies copies = read_superblock(log);
  superblock_ = copies.newest;
  if (copies.damaged) ++repairs_;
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

void Membership::mend() {
  const MutexLock updating(update_mutex_);
  const Superblock wanted = current();
  const auto holds_it = [&] {
    try {
      const SuperblockCopies copies = read_superblock(device_);
      return copies.intact && copies.newest == wanted;
    } catch (const Error&) {
      return false;
    }
  };
  if (holds_it()) return;
  write_superblock(device_, wanted);
  ++repairs_;
}

Superblock superblock_for(Superblock volume, Role role) {
  volume.role = role;
  volume.generation = volume.member(role).generation;
  if (role != Role::kLog) volume.log_salt = 0;
  return volume;
}

}  // namespace fosterfs::wal
