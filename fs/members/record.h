#pragma once

#include "wal/log.h"
#include "wal/membership.h"

namespace fosterfs {

// Changes the member list durably (rule D8). A log that cannot record that has failed.
inline void record_members(wal::Membership& membership, wal::Log& log,
                           wal::Membership::Update change) {
  log.require_writable();
  try {
    membership.update(change);
  } catch (const Error& error) {
    if (membership.failed()) log.fail(error);
    throw;
  }
}

// Whatever device had this role is stale from now on.
inline void mark_failed(Superblock& volume, Role role) {
  Member& member = volume.member(role);
  member.state = MemberState::kFailed;
  member.generation = ++volume.last_generation;
  if (role == Role::kData) volume.restore_pages = 0;
}

// The data device and the archive are the volume's two copies. Throws EBUSY unless that one is
// whole, so that the other can be given up.
inline void require_current(const Superblock& volume, Role role) {
  const Member& member = volume.member(role);
  if (member.state == MemberState::kCurrent) return;
  fail(EBUSY, "the {} {} is {}, so the volume has no second copy", role_name(role), member.path,
       member.state == MemberState::kFailed ? "out of service" : "not yet complete");
}

}  // namespace fosterfs
