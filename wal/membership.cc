#include "wal/membership.h"

#include "src/io/out_of_memory.h"
#include "wal/log_choice.h"

namespace fosterfs::wal {
namespace {

using Leg = Mirror::Leg;

SuperblockCopies read_log_superblock(Device& log) {
  SuperblockCopies copies = read_superblock(log);
  const Superblock& found = copies.newest;
  if (found.role != Role::kLog) {
    fail(EMEDIUMTYPE, "{} is the {} member of a volume, not its log", log.path(),
         role_name(found.role));
  }
  if (log.size() < found.log_bytes) {
    fail(EINVAL, "{} is too small: it holds {} bytes, but the log on it was made with {}",
         log.path(), log.size(), found.log_bytes);
  }
  return copies;
}

// Stands in for a device that is closed.
class Gone final : public Device {
 public:
  explicit Gone(const Device& device) : path_(device.path()), stats_(device.stats()) {}

  const std::string& path() const override { return path_; }
  uint64_t size() const override { return 0; }
  DeviceStats stats() const override { return stats_; }
  void read(std::span<const ReadOp> /*ops*/) override { check_present(); }
  void write(std::span<const WriteOp> /*ops*/, Durability /*wanted*/) override { check_present(); }
  void flush() override { check_present(); }
  void check_present() override { fail(ENODEV, "{} is out of service", path_); }

 private:
  const std::string path_;
  const DeviceStats stats_;
};

Superblock carried_by(const Leg& leg, Superblock volume) {
  volume.generation = leg.generation;
  return volume;
}

const Leg* find_leg(const std::vector<Leg>& legs, uint64_t generation) {
  const auto found = std::ranges::find(legs, generation, &Leg::generation);
  return found == legs.end() ? nullptr : &*found;
}

void erase_leg(std::vector<Leg>& legs, uint64_t generation) {
  std::erase_if(legs, [&](const Leg& leg) { return leg.generation == generation; });
}

void describe_legs(const std::vector<Leg>& legs, Superblock& volume) {
  for (Member& member : volume.members) {
    if (member.role != Role::kLog) continue;
    const Leg* leg = find_leg(legs, member.generation);
    member.state = leg != nullptr ? MemberState::kCurrent : MemberState::kFailed;
    if (leg != nullptr) member.path = leg->device->path();
  }
}

// In place of the logs that `replaces` accepts, or else after the others.
void list_log(const Leg& leg, FunctionRef<bool(const Member&)> replaces, Superblock& volume) {
  std::erase_if(volume.members, [&](const Member& member) {
    return member.role == Role::kLog && replaces(member);
  });
  volume.members.insert(std::ranges::find(volume.members, Role::kArchive, &Member::role),
                        {Role::kLog, MemberState::kCurrent, leg.generation, leg.device->path()});
}

}  // namespace

Membership::Membership(const std::vector<std::shared_ptr<Device>>& logs, EventSink* events)
    : events_(events) {
  std::vector<FoundLeg> found;
  Legs legs;
  std::vector<uint64_t> damaged;
  std::optional<Error> refusal;
  for (const std::shared_ptr<Device>& log : logs) {
    try {
      const SuperblockCopies copies = read_log_superblock(*log);
      if (!found.empty() && copies.newest.volume != found.front().superblock.volume) {
        fail(EMEDIUMTYPE, "{} is foreign: it is the log of another volume", log->path());
      }
      if (copies.damaged) damaged.push_back(copies.newest.generation);
      found.push_back({log->path(), copies.newest});
      legs.push_back({log, copies.newest.generation});
    } catch (const Error& error) {
      if (error.code() == ENOTSUP || error.is_shortage()) throw;
      if (!refusal) refusal = error;
    }
  }
  if (found.empty()) throw refusal.value_or(Error(ENOENT, "the volume has no log"));

  const Superblock& volume = found[choose_authority(found)].superblock;
  superblock_ = volume;
  std::erase_if(legs, [&](const Leg& leg) { return !lists_log(volume, leg.generation); });
  if (legs.empty()) {
    fail(kDamaged, "{}: its superblock does not list it as a log", found.front().path);
  }
  for (const Leg& leg : legs) repairs_ += std::ranges::count(damaged, leg.generation);
  for (const Member& member : superblock_.members) {
    if (member.role != Role::kLog || find_leg(legs, member.generation) != nullptr) continue;
    const bool is_news = member.state == MemberState::kCurrent;
    const std::string why = refusal ? refusal->what() : member.path + " is missing";
    problems_[member.generation] = is_news ? why : member.path + " failed earlier";
    if (events_ == nullptr) continue;
    events_->report(Severity::kWarning, problems_[member.generation] + "; the log has no mirror");
  }
  mirror_.set_legs(std::move(legs));
}

Superblock Membership::current() const {
  const MutexLock lock(mutex_);
  return superblock_;
}

Superblock Membership::for_member(Role role) const { return superblock_for(current(), role); }

std::vector<Membership::LogStatus> Membership::logs() const {
  const Legs legs = mirror_.legs();
  const MutexLock lock(mutex_);
  std::vector<LogStatus> logs;
  for (const Member& member : superblock_.members) {
    if (member.role != Role::kLog) continue;
    LogStatus& status = logs.emplace_back(LogStatus{member});
    if (const Leg* leg = find_leg(legs, member.generation)) {
      status.io = leg->device->stats();
      continue;
    }
    status.member.state = MemberState::kFailed;
    const auto problem = problems_.find(member.generation);
    status.problem = problem != problems_.end() ? problem->second : member.path + " has failed";
  }
  return logs;
}

void Membership::update(Update edit) {
  const MutexLock updating(update_mutex_);
  settle();
  Superblock next = current();
  edit(next);
  encode_superblock(next);  // refuses a path that is too long
  commit(std::move(next), mirror_.legs());
}

bool Membership::failed() {
  const MutexLock updating(update_mutex_);
  return failure_.has_value();
}

void Membership::commit(Superblock next, Legs legs) {
  // A failed update may have reached one device. Another could make the two disown each other.
  if (failure_) throw Error(*failure_);
  const std::optional<Error> error = error_from([&] { write_to_legs(next, legs); });
  mirror_.note_write(error && error->is_shortage() ? error : std::nullopt);
  if (error) {
    if (!error->is_shortage()) failure_ = error;
    doubt_ = {next.sequence, next.last_generation};
    in_doubt_ = true;
    throw Error(*error);
  }
  next.generation = legs.front().generation;
  mirror_.set_legs(std::move(legs));
  const MutexLock lock(mutex_);
  superblock_ = std::move(next);
  in_doubt_ = false;
}

void Membership::write_to_legs(Superblock& next, Legs& legs) {
  for (size_t done = 0; done < legs.size();) {
    if (done == 0) {
      ++next.sequence;
      describe_legs(legs, next);
    }
    const Leg leg = legs[done++];
    try {
      if (!leg.joining) write_superblock(*leg.device, carried_by(leg, next));
    } catch (const Error& error) {
      if (error.is_shortage()) throw;
      drop(legs, leg.generation, error);
      done = 0;
    }
  }
}

Superblock Membership::past_doubt() const {
  Superblock next = current();
  next.sequence = std::max(next.sequence, doubt_.sequence);
  next.last_generation = std::max(next.last_generation, doubt_.last_generation);
  return next;
}

void Membership::settle() {
  if (!in_doubt_ || failure_) return;
  Legs legs = mirror_.legs();
  {
    const MutexLock lock(mutex_);
    for (const auto& [generation, problem] : problems_) erase_leg(legs, generation);
  }
  if (legs.empty() || legs.front().joining) {
    failure_.emplace(ErrorKind::kMemberDead, EIO, "no log device is left in service");
    throw Error(*failure_);
  }
  commit(past_doubt(), std::move(legs));
}

void Membership::require_recorded() {
  if (!in_doubt_) return;
  const MutexLock updating(update_mutex_);
  if (failure_) throw Error(*failure_);
  settle();
}

void Membership::drop(Legs& legs, uint64_t generation, const Error& error) {
  erase_leg(legs, generation);
  if (legs.empty() || legs.front().joining) throw Error(error);
  note_problem(generation, error.what());
}

void Membership::note_problem(uint64_t generation, const std::string& problem) {
  {
    const MutexLock lock(mutex_);
    if (!problems_.emplace(generation, problem).second) return;
  }
  if (events_ == nullptr) return;
  events_->report(Severity::kError, "a log device is out of service: " + problem);
}

// The leg stays in the mirror until the loss is durable, so no other write can count without it.
void Membership::lose(const Leg& leg, const Error& error) {
  const MutexLock updating(update_mutex_);
  Legs legs = mirror_.legs();
  if (find_leg(legs, leg.generation) == nullptr) return;
  if (failure_) throw Error(*failure_);
  drop(legs, leg.generation, error);
  in_doubt_ = true;
  settle();
}

void Membership::mend() {
  if (in_doubt_ || mirror_.shortage()) {
    const MutexLock updating(update_mutex_);
    in_doubt_ = true;
    settle();
  }
  mirror_.on_each_leg([&](const Leg& leg) {
    const MutexLock updating(update_mutex_);
    if (leg.joining || in_doubt_ || find_leg(mirror_.legs(), leg.generation) == nullptr) return;
    leg.device->check_present();
    const Superblock wanted = carried_by(leg, current());
    const SuperblockCopies copies = read_log_superblock(*leg.device);
    if (copies.newest.volume != wanted.volume || copies.newest.sequence != wanted.sequence) {
      fail(ESTALE, "{} no longer holds this volume's log", leg.device->path());
    }
    if (copies.intact) return;
    write_superblock(*leg.device, wanted);
    ++repairs_;
  });
}

uint64_t Membership::begin_join(std::shared_ptr<Device> device) {
  const MutexLock updating(update_mutex_);
  settle();
  Superblock next = current();
  Legs legs = mirror_.legs();
  legs.push_back({std::move(device), ++next.last_generation, true});
  commit(next, std::move(legs));
  return next.last_generation;
}

void Membership::finish_join(uint64_t generation, uint64_t replaced) {
  const MutexLock updating(update_mutex_);
  settle();
  Legs legs = mirror_.legs();
  if (legs.back().generation != generation) {
    const MutexLock lock(mutex_);
    throw Error(EIO, problems_[generation]);
  }
  Superblock next = current();
  // An only log first gets a mirror. Otherwise a crash could leave each disowning the other.
  const bool old_works = find_leg(legs, replaced) != nullptr;
  const bool in_two_steps = old_works && legs.size() == 2;
  list_log(
      legs.back(), [&](const Member& log) { return log.generation == replaced && !in_two_steps; },
      next);
  encode_superblock(next);  // refuses a path that is too long
  // The new device has a superblock before any other names it.
  write_superblock(*legs.back().device, carried_by(legs.back(), next));
  const Legs before = legs;
  if (!in_two_steps) erase_leg(legs, replaced);
  // It cannot go on alone until the others have named it, or each would disown the other.
  commit(std::move(next), std::move(legs));
  legs = mirror_.legs();
  legs.back().joining = false;
  commit(current(), std::move(legs));
  if (find_leg(mirror_.legs(), generation) == nullptr) fail(EIO, "the new log device has failed");
  if (in_two_steps) retire(replaced);
  try {
    // So that it tells whoever tries it where the log is now.
    const Leg* old = find_leg(before, replaced);
    if (old != nullptr) write_superblock(*old->device, carried_by(*old, current()));
  } catch (const Error&) {
    return;  // it is no member any more
  }
}

void Membership::retire(uint64_t generation) {
  Superblock next = current();
  std::erase_if(next.members, [&](const Member& member) {
    return member.role == Role::kLog && member.generation == generation;
  });
  Legs legs = mirror_.legs();
  erase_leg(legs, generation);
  commit(std::move(next), std::move(legs));
}

void Membership::abandon_join(uint64_t generation) {
  const MutexLock updating(update_mutex_);
  Legs legs = mirror_.legs();
  std::erase_if(legs, [&](const Leg& leg) { return leg.joining && leg.generation == generation; });
  mirror_.set_legs(std::move(legs));
}

void Membership::let_go() {
  const MutexLock updating(update_mutex_);
  Legs legs = mirror_.legs();
  for (Leg& leg : legs) leg.device = std::make_shared<Gone>(*leg.device);
  mirror_.set_legs(std::move(legs));
}

void Membership::start_over(std::shared_ptr<Device> device, Update edit) {
  const MutexLock updating(update_mutex_);
  Superblock next = past_doubt();
  // Past all that a failed update may have left on the old devices.
  next.sequence += kMaxLogs + 1;
  next.last_generation += 2;
  const Leg leg{std::move(device), next.last_generation};
  list_log(leg, [](const Member&) { return true; }, next);
  edit(next);
  encode_superblock(next);  // refuses a path that is too long
  failure_.reset();
  try {
    commit(std::move(next), {leg});
  } catch (const Error& error) {
    failure_ = error;  // even a shortage leaves no device to go back to
    throw;
  }
}

Superblock superblock_for(Superblock volume, Role role) {
  volume.role = role;
  volume.generation = volume.member(role).generation;
  if (role != Role::kLog) volume.log_salt = 0;
  return volume;
}

}  // namespace fosterfs::wal
