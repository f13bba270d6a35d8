#pragma once

#include <utility>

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

// Whether a planned replace is under way, with the device that it replaces still in service.
inline bool has_current_former(const Superblock& volume) {
  return volume.former_data && volume.former_data->state == MemberState::kCurrent;
}

// The data device is about to make way for another, or for none.
inline void make_former(Superblock& volume) {
  volume.former_data = volume.member(Role::kData);
  volume.former_data_pages = volume.data_pages;
}

// The reverse. Whatever device came after it is stale from now on.
inline void return_to_former(Superblock& volume) {
  volume.member(Role::kData) = *std::exchange(volume.former_data, std::nullopt);
  volume.data_pages = std::exchange(volume.former_data_pages, 0);
  volume.restore_pages = 0;
}

inline void drop_former(Superblock& volume) {
  volume.former_data.reset();
  volume.former_data_pages = 0;
}

}  // namespace fosterfs
