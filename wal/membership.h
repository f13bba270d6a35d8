#pragma once

#include <atomic>
#include <map>
#include <optional>

#include "src/io/runtime.h"
#include "src/member/superblock.h"
#include "wal/mirror.h"

namespace fosterfs::wal {

// The log's superblock, which is the authority on which members are current, and the devices that
// carry it. A log device that fails is recorded as failed on the other before any write counts
// without it (rule D8). Thread-safe.
class Membership final : private Mirror::Owner {
 public:
  using Update = FunctionRef<void(Superblock&)>;

  struct LogStatus {
    Member member;
    std::string problem;
    DeviceStats io;
  };

  // Keeps those that are current, and writes nothing. Throws, naming a path, if none is.
  explicit Membership(const std::vector<std::shared_ptr<Device>>& logs,
                      EventSink* events = nullptr);
  explicit Membership(Device& log) : Membership({borrow(log)}) {}

  // The ring and the checkpoints are to be reached through this.
  Mirror& mirror() { return mirror_; }
  Superblock current() const;
  // The superblock that the member with that role should carry.
  Superblock for_member(Role role) const;
  std::vector<LogStatus> logs() const;

  // Durable on return. An error of `edit` changes nothing. After any other, a restart may find
  // either version. If it is a shortage, the old version is written back before any later write to
  // the log counts. If it is not, all updates fail until start_over().
  void update(Update edit);
  bool failed();
  // Checks that each device is still there and still ours, and mends its superblock. Throws if
  // the last is not. After a shortage it writes them all, to find out whether that is over.
  void mend();
  // How often a copy was found bad. One found at the start is mended by the first update.
  uint64_t repairs() const { return repairs_; }

  // Has `device` take all writes from now on. Returns its generation.
  uint64_t begin_join(std::shared_ptr<Device> device);
  // Makes it a member, in place of the log of generation `replaced` unless that is zero.
  void finish_join(uint64_t generation, uint64_t replaced);
  void abandon_join(uint64_t generation);
  // After the last device has failed: closes it, once nothing more is needed of it.
  void let_go();
  // After the last device has failed: makes `device`, which holds checkpoints, the only one.
  void start_over(std::shared_ptr<Device> device, Update edit);

 private:
  using Legs = std::vector<Mirror::Leg>;

  // What an update that failed may have left on the devices.
  struct Doubt {
    uint64_t sequence = 0;
    uint64_t last_generation = 0;
  };

  void lose(const Mirror::Leg& leg, const Error& error) override;
  void require_recorded() override;
  // Ends any doubt, by writing current() again. Legs that were lost meanwhile stay lost.
  void settle() FOSTERFS_REQUIRES(update_mutex_);
  // current(), with numbers past those that are in doubt.
  Superblock past_doubt() const FOSTERFS_REQUIRES(update_mutex_);
  // Writes `next` to the legs, and goes on with those that took it.
  void commit(Superblock next, Legs legs) FOSTERFS_REQUIRES(update_mutex_);
  void write_to_legs(Superblock& next, Legs& legs);
  void retire(uint64_t generation) FOSTERFS_REQUIRES(update_mutex_);
  // Takes the leg out of `legs`. Throws `error` if no whole one would be left.
  void drop(Legs& legs, uint64_t generation, const Error& error);
  void note_problem(uint64_t generation, const std::string& problem);

  EventSink* const events_;
  Mirror mirror_{*this};
  std::atomic<uint64_t> repairs_ = 0;
  Mutex update_mutex_{LockRank::kMemberListUpdate};
  std::optional<Error> failure_ FOSTERFS_GUARDED_BY(update_mutex_);
  Doubt doubt_ FOSTERFS_GUARDED_BY(update_mutex_);
  std::atomic<bool> in_doubt_ = false;
  mutable Mutex mutex_{LockRank::kMemberList};
  Superblock superblock_ FOSTERFS_GUARDED_BY(mutex_);
  std::map<uint64_t, std::string> problems_ FOSTERFS_GUARDED_BY(mutex_);  // by generation
};

// `volume` as the first member with that role carries it.
Superblock superblock_for(Superblock volume, Role role);

}  // namespace fosterfs::wal
