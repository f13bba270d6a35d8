#include "fs/members/data_member.h"

#include "fs/members/data_identity.h"
#include "fs/members/record.h"

namespace fosterfs {

using restore::SegmentMap;

bool DataMember::Devices::has(const Handle& handle) const {
  return handle.device &&
         (handle.generation == present.generation || handle.generation == former.generation);
}

DataMember::Devices DataMember::Devices::after(Action action, const Handle& lost) const {
  if (action == Action::kReturnToFormer) return {.present = former};
  if (former.device && lost.generation == former.generation) return {present, is_filling};
  return {};
}

void DataMember::Devices::describe(Superblock& volume) const {
  if (fosterfs::has_current_former(volume) &&
      present.generation == volume.former_data->generation) {
    return_to_former(volume);
  }
  Member& member = volume.member(Role::kData);
  if (present.device) {
    member.path = present.device->path();
  } else if (member.state != MemberState::kFailed) {
    if (member.state == MemberState::kCurrent) make_former(volume);
    mark_failed(volume, Role::kData);
  }
  if (former.device) {
    volume.former_data->path = former.device->path();
  } else if (volume.former_data) {
    volume.former_data->state = MemberState::kFailed;
  }
}

DataMember::DataMember(wal::Membership& membership, wal::Log& log, Arbiter& arbiter,
                       ArchiveMember& archive, const Runtime& runtime, FormerOpener open_former,
                       const restore::Pace& pace)
    : membership_(membership),
      log_(log),
      arbiter_(arbiter),
      archive_(archive),
      clock_(runtime.clock),
      events_(runtime.events),
      open_former_(std::move(open_former)),
      pace_(pace),
      last_resort_(membership, open_former_),
      pages_(membership.current().data_pages) {
  arbiter.watch_data([this] { return finding(); });
}

DataMember::Devices DataMember::devices() const {
  const MutexLock lock(mutex_);
  return devices_;
}

Arbiter::Finding<DataHealth> DataMember::finding() const {
  const MutexLock lock(mutex_);
  if (!devices_.present.device) return {DataHealth::kAbsent, problem_};
  if (!devices_.whole().device) return {DataHealth::kPartial, problem_};
  if (halted_) return {DataHealth::kErring, problem_};
  for (const auto& [activity, error] : refusals_) {
    if (!error.is_shortage()) return {DataHealth::kErring, error.what()};
  }
  return {devices_.is_filling ? DataHealth::kCopying : DataHealth::kWhole};
}

std::string DataMember::objection_to(Device& device, uint64_t generation) const {
  const Superblock wanted = data_superblock(membership_.current(), generation);
  try {
    with_retries(clock_, [&] { identify_data(device, wanted); });
    require_data_size(device, wanted.data_pages);
  } catch (const Error& error) {
    if (error.code() == ENOTSUP || error.is_shortage()) throw;
    return error.what();
  }
  const bool failed = wanted.member(Role::kData).state == MemberState::kFailed;
  return failed ? device.path() + " was taken out of service" : "";
}

DataMember::Handle DataMember::reopen_former(archive::Access access) const {
  const Superblock volume = membership_.current();
  if (!fosterfs::has_current_former(volume)) return {};
  const Member& former = *volume.former_data;
  std::string problem = former.path + " is missing";
  try {
    const bool writable = access == archive::Access::kReadWrite;
    std::shared_ptr<Device> device = open_former_ ? open_former_(former, writable) : nullptr;
    if (device) problem = objection_to(*device, former.generation);
    if (problem.empty()) return {std::move(device), former.generation};
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    problem = error.what();
  }
  events_.report(Severity::kWarning, problem + "; its successor is filled from the archive alone");
  return {};
}

void DataMember::open(std::shared_ptr<Device> device, const std::string& why_missing,
                      const wal::Checkpoint& checkpoint, archive::Access access) {
  const Superblock volume = membership_.current();
  const Member& member = volume.member(Role::kData);
  if (device) require_log_not_older(*device, volume, membership_.mirror().path());
  std::string problem = device ? objection_to(*device, member.generation) : why_missing;
  if (!device && problem.empty()) problem = member.path + " is missing";
  if (!problem.empty()) device.reset();  // which may be the former one, and hold its lock

  const Handle former = reopen_former(access);
  const Devices found = device ? Devices{{std::move(device), member.generation},
                                         member.state == MemberState::kRestoring,
                                         former}
                               : Devices{.present = former};
  {
    const MutexLock lock(mutex_);
    devices_ = found;
    if (!found.present.device) problem_ = problem;
    const bool same_device = checkpoint.restore_generation == member.generation;
    const auto restored =
        std::span(checkpoint.restored).first(same_device ? checkpoint.restored.size() : 0);
    if (found.is_filling) segments_ = SegmentMap(volume.restore_pages, restored, pace_);
  }
  if (arbiter_.ask(MemberEvent::kMount) == Action::kRefuse) {
    fosterfs::fail(EIO, "the volume has lost both its copies: {}, and {}",
                   problem.empty() ? member.path + " is not fully restored" : problem,
                   archive_.problem());
  }
  if (problem.empty()) return;
  if (former.device) pages_ = volume.former_data_pages;
  events_.report(Severity::kWarning,
                 former.device ? fmt::format("{}; going on with {}", problem, former.device->path())
                               : problem + "; running degraded, from the log and the archive");
}

void DataMember::start() {
  {
    const MutexLock changing(change_mutex_);
    const Devices found = devices();
    Superblock described = membership_.current();
    found.describe(described);
    if (described != membership_.current()) {
      record([&](Superblock& volume) { found.describe(volume); });
    }
  }
  probe();
}

void DataMember::record(wal::Membership::Update edit) { record_members(membership_, log_, edit); }

void DataMember::while_steady(FunctionRef<void(wal::Membership::Update)> action) {
  const MutexLock changing(change_mutex_);
  action([found = devices()](Superblock& volume) { found.describe(volume); });
}

void DataMember::halt(const std::string& reason) {
  {
    const MutexLock lock(mutex_);
    if (std::exchange(halted_, true)) return;
    problem_ = reason;
  }
  log_.fail(Error(
      EIO,
      fmt::format("the data device has failed ({}), and the archive cannot stand in for it ({})",
                  reason, archive_.problem())));
}

// `next` takes the devices that leave, and closes them after the lock is released.
void DataMember::adopt(Devices next, const std::string& problem) {
  const DeviceStats io = status().io;
  const Superblock volume = membership_.current();
  pages_ = volume.data_pages;
  const MutexLock lock(mutex_);
  if (next.present.generation != devices_.present.generation) {
    segments_ = next.is_filling ? SegmentMap(volume.restore_pages, {}, pace_) : SegmentMap();
  }
  std::swap(devices_, next);
  problem_ = problem;
  refusals_.clear();
  last_io_ = io;
}

void DataMember::take_out(const Handle& lost, MemberEvent event, Action action,
                          const std::string& reason) {
  const Devices next = devices().after(action, lost);
  try {
    arbiter_.record(event, action, [&](Superblock& volume) { next.describe(volume); });
  } catch (const Error&) {
    // With a log that is read-only or has failed, no checkpoint will rely on a dropped page.
    if (log_.writable()) throw;
  }
  adopt(next, next.present.device ? "" : reason);
  if (action == Action::kReturnToFormer) {
    events_.report(Severity::kWarning, fmt::format("the replace has ended: {}; going on with {}",
                                                   reason, next.present.device->path()));
  } else if (next.present.device) {
    events_.report(Severity::kError, fmt::format("the former data device is out of service: {}; {} "
                                                 "is filled from the archive alone",
                                                 reason, next.present.device->path()));
  } else {
    events_.report(Severity::kError,
                   fmt::format("the data device is out of service: {}; serving from the log and "
                               "the archive until it is replaced",
                               reason));
  }
}

bool DataMember::handle_failure(const Handle& target, const Error& error) {
  if (!error.is_shortage()) archive_.probe();  // it may have died with the same cable
  const MutexLock changing(change_mutex_);
  const Devices now = devices();
  if (!now.has(target)) return true;
  const auto event = [&] {
    if (error.is_shortage()) return MemberEvent::kShortage;
    if (target.generation != now.fullest().generation) return MemberEvent::kSuccessorLost;
    return error.kind() == ErrorKind::kPassing ? MemberEvent::kDataErrs : MemberEvent::kDataGone;
  }();
  const Action action = arbiter_.ask(event);
  if (action == Action::kKeep) return false;
  if (action == Action::kHalt) {
    halt(error.what());
    return true;
  }
  try {
    take_out(target, event, action, error.what());
    return true;
  } catch (const Error&) {
    return false;  // The log is short of room, or the answer has changed. The next I/O asks again.
  }
}

void DataMember::fail(const std::string& reason) {
  log_.require_writable();
  const MutexLock changing(change_mutex_);
  const Handle present = devices().present;
  if (!present.device) return;
  constexpr MemberEvent kEvent = MemberEvent::kFailDataAfterVerify;
  take_out(present, kEvent, arbiter_.permit(kEvent), reason);
  log_.require_writable();
}

bool DataMember::cancel_replace(const std::string& reason) {
  if (!has_current_former()) archive_.probe();
  const MutexLock changing(change_mutex_);
  const Devices now = devices();
  if (!now.is_filling) return false;
  log_.require_writable();
  constexpr MemberEvent kEvent = MemberEvent::kSuccessorLost;
  take_out(now.present, kEvent, arbiter_.permit(kEvent), reason);
  log_.require_writable();
  return true;
}

void DataMember::replace(std::shared_ptr<Device> device, uint64_t pages,
                         FunctionRef<uint64_t()> high_water) {
  constexpr MemberEvent kEvent = MemberEvent::kReplaceData;
  const MutexLock writing(write_mutex_);
  const MutexLock changing(change_mutex_);
  require_data_size(*device, pages);
  const Action action = arbiter_.permit(kEvent);
  Member member{Role::kData, MemberState::kRestoring, 0, device->path()};
  const auto list = [&](Superblock& volume) {
    if (volume.member(Role::kData).state == MemberState::kCurrent) make_former(volume);
    volume.member(Role::kData) = member;
  };
  const auto described = [&] {
    Superblock volume = membership_.current();
    list(volume);
    return wal::superblock_for(volume, Role::kData);
  };
  encode_superblock(described());  // refuses a path that is too long

  // The number is used up first, so that a device left over from a crash here is never current.
  arbiter_.record(kEvent, action,
                  [&](Superblock& volume) { member.generation = ++volume.last_generation; });
  write_superblock(*device, described());
  const uint64_t limit = std::min(high_water(), pages);
  arbiter_.record(kEvent, action, [&](Superblock& volume) {
    list(volume);
    volume.data_pages = pages;
    volume.restore_pages = limit;
  });
  adopt({{std::move(device), member.generation}, true, devices().whole()}, "");
  events_.report(Severity::kInfo, fmt::format("restoring onto {}", member.path));
}

void DataMember::grow(uint64_t bytes) {
  const MutexLock changing(change_mutex_);
  log_.require_writable();
  const std::shared_ptr<Device> device = devices().present.device;
  if (has_current_former()) {
    fosterfs::fail(EBUSY, "the data device is being replaced; grow the volume when that is done");
  }
  if (!device && bytes == 0) fosterfs::fail(EINVAL, "there is no data device, so give a size");
  if (bytes != 0 && bytes < pages_ * kPageSize) {
    fosterfs::fail(
        EINVAL,
        "the volume already has {} bytes; it shrinks only by a replace onto a smaller device",
        pages_ * kPageSize);
  }
  if (bytes > kMaxDeviceBytes)
    fosterfs::fail(EFBIG, "a volume has at most {} bytes", kMaxDeviceBytes);
  if (device) device->grow(round_down(bytes, kPageSize));
  const uint64_t pages = (bytes != 0 ? bytes : device->size()) / kPageSize;
  if (device) require_data_size(*device, pages);
  record([&](Superblock& volume) { volume.data_pages = pages; });
  pages_ = pages;
}

void DataMember::finish_restore(const Handle& target) {
  {
    const MutexLock changing(change_mutex_);
    if (devices().present.generation != target.generation) return;
    // A failed device that was away may return with pages that the restore had to leave out.
    const ArchiveMember::Pointer archive = archive_.get();
    const bool may_lack_pages = !has_current_former() && archive && archive->has_damage();
    record([&](Superblock& volume) {
      volume.member(Role::kData).state = MemberState::kCurrent;
      volume.restore_pages = 0;
      if (!may_lack_pages) drop_former(volume);
    });
    adopt({.present = target}, "");
  }
  events_.report(Severity::kInfo, fmt::format("{} is fully restored", target.device->path()));
  probe();
}

void DataMember::forget_former() try {
  const MutexLock changing(change_mutex_);
  const Superblock volume = membership_.current();
  if (volume.former_data && volume.member(Role::kData).state == MemberState::kCurrent) {
    record([](Superblock& listed) { drop_former(listed); });
  }
} catch (const Error&) {
  return;  // It stays on record, which does no harm.
}

DataStatus DataMember::status() const {
  const MutexLock lock(mutex_);
  DataStatus status{MemberState::kFailed,  problem_, last_io_, segments_.progress(),
                    superblocks_repaired_, halted_};
  if (devices_.present.device) {
    status.state = devices_.is_filling ? MemberState::kRestoring : MemberState::kCurrent;
    status.io = devices_.present.device->stats();
  }
  if (!refusals_.empty() && !halted_) {
    status.problem = refusals_.begin()->second.what();
    status.is_short = refusals_.begin()->second.is_shortage();
  }
  return status;
}

}  // namespace fosterfs
