#pragma once

#include "fs/offline/format.h"
#include "fs/scrub/scrubber.h"
#include "fs/txn/manager.h"
#include "fs/volume/volume.h"
#include "tests/sim/write_ahead.h"
#include "tests/support/hooked_store.h"
#include "tests/support/manual_runtime.h"
#include "tests/support/memory_device.h"
#include "tests/support/memory_store.h"

namespace fosterfs::sim {

using testing::Dice;
using testing::Io;
using testing::IoKind;

// Throws std::logic_error, the simulator's word for a broken promise.
void require(bool kept, const std::string& otherwise);

// The members of a volume, in memory.
struct Disks {
  static Disks blank(uint64_t data_bytes, size_t log_count, uint64_t log_bytes = kMinLogBytes);
  // With an empty file system.
  static Disks format(uint64_t data_bytes, size_t log_count, uint64_t log_bytes = kMinLogBytes);

  Members members() const;
  // The one that was in that place stays plugged in, as one of the others.
  void plug_in(std::shared_ptr<testing::MemoryDevice> device);
  void plug_in(std::shared_ptr<testing::MemoryStore> store);
  // Puts the data device and the archive that are listed in their places, if they are plugged in.
  void choose(std::span<const Member> listed);
  // Likewise by what the logs list, as a mount does.
  void choose_by_logs();
  Disks clone() const;
  std::vector<testing::MemoryMember*> all() const;
  void power_cut(uint64_t seed) const;

  std::shared_ptr<testing::MemoryDevice> data;  // null while it is unplugged
  std::vector<std::shared_ptr<testing::MemoryDevice>> logs;
  std::shared_ptr<testing::MemoryStore> archive;
  // Former members, and those of a replace that did not take effect.
  std::vector<std::shared_ptr<testing::MemoryDevice>> other_data;
  std::vector<std::shared_ptr<testing::MemoryStore>> other_archives;
};

// All that a daemon runs but FUSE. Destroying it is a crash.
struct Mount {
  Mount(const Disks& disks, const VolumeOptions& options, const Runtime& runtime);

  Volume volume;
  testing::HookedStore hooks{volume.store()};
  txn::Manager transactions;
  FileSystem& fs = transactions.files();
  Scrubber scrubber;
};

// Disks, the daemon that may be running on them, and a trap to spring at a chosen I/O.
class Machine {
 public:
  using IoObserver = std::function<void(Role, const Io&)>;
  using Obstacle = std::function<void(testing::MemoryMember&, Role, const Io&)>;

  struct Trap {
    std::function<bool(Role, const Io&)> counts;
    uint64_t skip = 0;  // this many counted I/Os pass first
    // Runs before that I/O, and may fail it by throwing.
    std::function<void()> spring;
  };

  explicit Machine(Disks disks);

  const Disks& disks() const { return disks_; }
  // Changes what is plugged in. The daemon is not told.
  void rewire(FunctionRef<void(Disks&)> change);
  testing::ManualRuntime& runtime() { return runtime_; }

  // Both throw what the daemon would report, and then none is running.
  void mount(const VolumeOptions& options);
  void unmount();
  bool mounted() const { return mount_ != nullptr; }
  Volume& volume() { return mount_->volume; }
  FileSystem& fs() { return mount_->fs; }
  txn::Manager& transactions() { return mount_->transactions; }
  testing::HookedStore& hooks() { return mount_->hooks; }
  Scrubber& scrubber() { return mount_->scrubber; }

  // After either, the daemon runs on until restart(), but none of its I/O has any effect.
  void cut_power();
  void kill() { killed_ = true; }
  bool down() const { return killed_ || !powered_; }
  // Ends the daemon. After a power cut, `seed` decides what became of the unflushed writes.
  void restart(uint64_t seed);

  void set_trap(Trap trap) { trap_ = std::move(trap); }
  void clear_trap() { trap_.reset(); }
  bool trap_is_set() const { return trap_.has_value(); }
  // It runs before each I/O until it is replaced, and may fail that by throwing.
  void set_obstacle(Obstacle obstacle) { obstacle_ = std::move(obstacle); }
  // It sees each I/O that the trap lets through, before it happens.
  void observe(IoObserver observer) { observer_ = std::move(observer); }

  // Throws if a page has reached a data device ahead of its log record.
  void check_write_ahead();

  uint64_t mutations() const { return mutations_; }
  // Of all I/O so far, to show that a seed replays.
  uint64_t digest() const { return digest_; }

 private:
  // The model gives a change the time at which its request began. So when the engine sleeps, as
  // between two attempts at a read, the time of day stands still.
  class EngineClock final : public Clock {
   public:
    explicit EngineClock(testing::ManualClock& clock) : clock_(clock) {}

    WallTime now() const override { return clock_.now(); }
    Duration monotonic() const override { return clock_.monotonic(); }
    void sleep_for(Duration span) const override {
      const WallTime before = clock_.now();
      clock_.advance(span);
      clock_.set_now(before);
    }

   private:
    testing::ManualClock& clock_;
  };

  void watch(const std::shared_ptr<testing::MemoryDevice>& device, Role role);
  void watch(testing::MemoryStore& store);
  void before(testing::MemoryMember& member, Role role, const Io& io);

  Disks disks_;
  testing::ManualRuntime runtime_;
  EngineClock engine_clock_{runtime_.clock};
  bool powered_ = true;
  bool killed_ = false;
  std::optional<Trap> trap_;
  Obstacle obstacle_;
  IoObserver observer_;
  WriteAheadWatch write_ahead_;
  uint64_t mutations_ = 0;
  uint64_t digest_ = 0;
  std::unique_ptr<Mount> mount_;
};

// For Trap::counts.
bool any_mutation(Role role, const Io& io);

}  // namespace fosterfs::sim
