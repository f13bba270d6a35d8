#pragma once

#include <functional>
#include <list>
#include <memory>
#include <vector>

#include "src/base/error.h"
#include "src/base/function_ref.h"
#include "src/base/sync.h"
#include "src/io/device.h"

namespace fosterfs::wal {

// The devices of a log, as one. Each holds the same ring and checkpoints. A write goes to all of
// them at once, and succeeds as long as one is left. Thread-safe.
class Mirror final : public Device {
 public:
  struct Leg {
    std::shared_ptr<Device> device;
    uint64_t generation = 0;
    bool joining = false;  // it takes writes, but does not yet hold all that is needed
  };

  // Takes a leg that has failed out of service, durably, or throws. It is called with no lock held.
  using LossHandler = std::function<void(const Leg&, const Error&)>;

  explicit Mirror(LossHandler on_loss) : on_loss_(std::move(on_loss)) {}

  std::vector<Leg> legs() const;
  // The first is not a joining one.
  void set_legs(std::vector<Leg> legs);
  void on_each_leg(FunctionRef<void(const Leg&)> io);

  // These four are those of the first leg.
  const std::string& path() const override;
  uint64_t size() const override { return legs().front().device->size(); }
  DeviceStats stats() const override { return legs().front().device->stats(); }
  void read(std::span<const ReadOp> ops) override { legs().front().device->read(ops); }

  void write(std::span<const WriteOp> ops, Durability durability) override;
  void flush() override;
  void check_present() override;

 private:
  const LossHandler on_loss_;
  mutable Mutex mutex_;
  std::vector<Leg> legs_ FOSTERFS_GUARDED_BY(mutex_);
  std::list<std::string> paths_ FOSTERFS_GUARDED_BY(mutex_);  // all that path() has referred to
};

// Where the log on `log` can be read: each whole leg of a mirror, or else that device alone. Only
// a reader knows which bytes are good, so it tries them in turn.
std::vector<std::shared_ptr<Device>> copies_of(Device& log);

// Writes to one of those copies, durably. If that fails, a mirror goes on without it.
void mend_copy(Device& log, const Device& copy, std::span<const WriteOp> ops);

// A pointer that does not own the device.
inline std::shared_ptr<Device> borrow(Device& device) { return {std::shared_ptr<void>(), &device}; }

}  // namespace fosterfs::wal
