// What MemoryDevice and MemoryStore share: a hook before each I/O, death, and loss of power.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "src/base/error.h"
#include "src/base/sync.h"

namespace fosterfs::testing {

enum class IoKind : uint8_t {
  kRead,
  kWrite,  // to a device, or an append to a draft
  kFlush,
  kList,
  kOpen,
  kCreate,
  kPublish,
  kRemove,
  kRecover,
};

// One call of a Device or FileStore.
struct Io {
  IoKind kind = IoKind::kRead;
  uint64_t offset = 0;  // of its first operation
  uint64_t size = 0;    // of all its operations
  bool durable = false;
  std::string name;  // of the file, in a store

  // Whether it can change what is stored.
  bool mutates() const {
    return kind != IoKind::kRead && kind != IoKind::kList && kind != IoKind::kOpen;
  }
};

// Runs on the caller's thread with no lock held, so it may block, or call the member. If it throws,
// the I/O fails with no effect.
using IoHook = std::function<void(const Io&)>;

// A seed decides which unflushed changes outlast a power cut. These two are the extremes.
inline constexpr uint64_t kLoseUnflushed = 0;
inline constexpr uint64_t kKeepUnflushed = 1;

// A small generator that gives the same numbers on every platform (SplitMix64).
class Dice {
 public:
  explicit Dice(uint64_t seed) : state_(seed) {}
  uint64_t next();
  uint64_t below(uint64_t limit) { return next() % limit; }

 private:
  uint64_t state_;
};

// Thread-safe.
class MemoryMember {
 public:
  virtual ~MemoryMember() = default;

  // Replaces the hook. An empty one removes it.
  void set_hook(IoHook hook);

  // Every I/O fails with `code` until revive(). The content stays.
  void die(int code = EIO);
  void revive() { die(0); }

  // Every I/O fails with EIO until power_on(). A change that is in its hook at this moment fails
  // too, but counts as unflushed: that is how a write is torn.
  void power_off();
  // Settles what became of the unflushed changes.
  void power_on(uint64_t seed);
  void power_cut(uint64_t seed) {
    power_off();
    power_on(seed);
  }

 protected:
  // Decides the fate of unflushed changes, one at a time.
  class Lottery {
   public:
    Lottery(uint64_t seed, const std::string& path);
    // Which of `count` successive versions survives. Version 0 is the flushed one.
    size_t pick(size_t count);
    // Whether the next page is settled sector by sector, rather than whole.
    bool tears() { return dice_.below(100) < tear_percent_; }

   private:
    Dice dice_;
    uint64_t keep_percent_ = 0;
    uint64_t tear_percent_ = 0;
    bool keep_all_;
  };

  explicit MemoryMember(std::string path) : path_(std::move(path)) {}

  // An I/O goes: begin(); take the mutex; admit(); make the change, as unflushed if the power is
  // off; require_power().
  struct Access {
    uint64_t boot = 0;
  };
  // Runs the hook.
  Access begin(const Io& io);
  // Throws if the I/O must have no effect.
  void admit(Access access) FOSTERFS_REQUIRES(mutex_);
  void require_power() FOSTERFS_REQUIRES(mutex_);
  virtual void settle(Lottery& lottery) FOSTERFS_REQUIRES(mutex_) = 0;

  const std::string path_;
  mutable Mutex mutex_{LockRank::kUnchecked};
  bool powered_ FOSTERFS_GUARDED_BY(mutex_) = true;
  int death_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  uint64_t boots_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  uint64_t errors_ FOSTERFS_GUARDED_BY(mutex_) = 0;

 private:
  std::shared_ptr<const IoHook> hook_ FOSTERFS_GUARDED_BY(mutex_);
};

// Cuts the power of several members at once. It takes over their hooks while it lives.
class PowerSupply {
 public:
  explicit PowerSupply(std::vector<MemoryMember*> members);
  ~PowerSupply();
  PowerSupply(const PowerSupply&) = delete;
  PowerSupply& operator=(const PowerSupply&) = delete;

  // How many mutating I/Os have begun, on all members together.
  uint64_t mutations() const;
  // Lets `count` more mutating I/Os complete, and cuts the power during the next.
  void cut_after(uint64_t count);
  void cut();
  bool is_cut() const;
  // Cuts the power if it is still on, and brings it back.
  void restore(uint64_t seed);

 private:
  static constexpr uint64_t kNever = ~uint64_t{0};

  void count(const Io& io);
  void cut_locked() FOSTERFS_REQUIRES(mutex_);

  const std::vector<MemoryMember*> members_;
  mutable Mutex mutex_{LockRank::kUnchecked};
  uint64_t mutations_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  uint64_t cut_at_ FOSTERFS_GUARDED_BY(mutex_) = kNever;
  bool cut_ FOSTERFS_GUARDED_BY(mutex_) = false;
};

}  // namespace fosterfs::testing
