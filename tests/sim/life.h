#pragma once

#include "tests/fs/posix/driver.h"
#include "tests/sim/audit.h"
#include "tests/sim/episode.h"
#include "tests/sim/machine.h"

namespace fosterfs::sim {

// What has been done to a volume and not yet mended. It decides what the audits accept.
struct Faults {
  bool tight = false;    // the data device is small enough to fill
  bool pages = false;    // it may hold bad pages
  bool data = false;     // it may be out of service
  bool log = false;      // the last of two logs may be damaged or out of service
  bool archive = false;  // it may be damaged, incomplete or out of service
  bool former = false;   // the data device before the present one may be bad in either way

  // These last for one event.
  bool log_fails = false;
  bool log_is_dead = false;
  bool archive_fails = false;
  bool archive_is_dead = false;
  bool archive_is_limited = false;
  bool lacks_space = false;      // some member does
  bool lacks_resources = false;  // memory, descriptors or threads, which reads need too
};

// A volume in use: requests that are checked against a model, background work, and mounts.
class Life {
 public:
  Life(uint64_t seed, Tally& its_tally, bool trace);
  ~Life() { machine.observe({}); }

  // Each step is a request, a step of a job, or the passing of time.
  void live(uint64_t steps);
  // For a bounded time, so the trap may not have sprung.
  void live_until_trap(Machine::Trap trap);
  void run_job(const std::string& name);
  void unmount();
  // Ends the daemon, if one is running, and mounts again. That may crash a few times first.
  void recover();
  // Audits what a power cut would leave.
  void audit_copy();
  // The same, and sometimes compares all files of the live volume.
  void check();
  // Catches up with what the volume has made its members, as after a cancelled replace.
  void follow_members();
  // For a volume that has been emptied behind the model's back.
  void start_anew();
  void end();

  testing::Driver& driver() { return *driver_; }
  // For a volume that has gone back to when `earlier` was copied.
  void rewind(const testing::Driver& earlier) { driver_.emplace(earlier); }
  VolumeOptions choose_options();
  bool one_in(uint64_t odds) { return dice.below(odds) == 0; }
  VolumeState state() { return machine.volume().status().state; }
  // Of any member with that role that is not current.
  MemberState state_of(Role role);
  bool archive_is_whole() const { return !faults.archive; }
  bool data_is_whole() {
    return !faults.pages && !faults.data && !faults.former &&
           state_of(Role::kData) == MemberState::kCurrent;
  }
  bool may_be_degraded() const {
    return faults.data || faults.log || faults.archive || faults.former;
  }
  bool may_be_at_fault(Role role) const;
  // Whether a fault explains why that request failed.
  bool excuses(std::string_view request, const Error& error);

  // For the trace, which also shows what the operator has been told since.
  void note(const std::string& what);
  void count_fault(const std::string& kind);
  // Before a mount's counters are lost.
  void count_work();

  Dice dice;
  Tally& tally;
  Faults faults;
  Machine machine;

 private:
  void step();
  void interleave(Role role, const Io& io);
  bool has_room_for_request();
  void mount();
  void unplug_unlisted();
  Allowed allowed() const { return {faults.pages || faults.former, faults.archive}; }

  const bool trace_;
  size_t events_traced_ = 0;
  std::optional<testing::Driver> driver_;
  std::string former_path_;  // of the working device that is being replaced
  std::vector<std::string> running_jobs_;
  bool interleaving_ = false;
  std::exception_ptr interleaved_failure_;
};

}  // namespace fosterfs::sim
