#include "fs/members/arbiter.h"

#include "fs/members/record.h"

namespace fosterfs {
namespace {

DataHealth recorded_data_health(const Superblock& volume) {
  const MemberState state = volume.member(Role::kData).state;
  if (state == MemberState::kCurrent) return DataHealth::kWhole;
  if (state == MemberState::kFailed) return DataHealth::kAbsent;
  return has_current_former(volume) ? DataHealth::kCopying : DataHealth::kPartial;
}

ArchiveHealth recorded_archive_health(const Superblock& volume) {
  const MemberState state = volume.member(Role::kArchive).state;
  if (state == MemberState::kCurrent) return ArchiveHealth::kSound;
  return state == MemberState::kFailed ? ArchiveHealth::kAbsent : ArchiveHealth::kPartial;
}

}  // namespace

// A change is recorded a moment before its member acts on it, and with a log that takes no writes
// it is not recorded at all. So the worse of the two accounts holds.
Copies Arbiter::copies(const Superblock& volume) const {
  return {std::max(data_().health, recorded_data_health(volume)),
          std::max(archive_().health, recorded_archive_health(volume))};
}

void Arbiter::refuse(MemberEvent event) const {
  if (event == MemberEvent::kArchiveLost || event == MemberEvent::kReplaceArchive ||
      event == MemberEvent::kReplaceArchiveAfterVerify) {
    const std::string problem = data_().problem;
    fail(EBUSY, "the archive may hold the only good copy, so replace the data device first: {}",
         problem.empty() ? "it is not yet complete" : problem);
  }
  fail(EBUSY, "the data device may hold the only good copy, so mend the archive first: {}",
       archive_().problem);
}

Action Arbiter::permit(MemberEvent event) const {
  const Action action = ask(event);
  if (action == Action::kRefuse) refuse(event);
  return action;
}

void Arbiter::record(MemberEvent event, Action action, wal::Membership::Update edit) {
  record_members(membership_, log_, [&](Superblock& volume) {
    if (decide(copies(volume), event) != action) refuse(event);
    edit(volume);
  });
}

}  // namespace fosterfs
