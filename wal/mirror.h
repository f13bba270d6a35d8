#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "src/base/error.h"
#include "src/base/function_ref.h"
#include "src/base/sync.h"
#include "src/io/device.h"

namespace fosterfs::wal {

// The devices of a log: one, or two that hold the same ring and checkpoints. Thread-safe.
class Mirror {
 public:
  struct Leg {
    std::shared_ptr<Device> device;
    uint64_t generation = 0;
    bool joining = false;  // it takes writes, but does not yet hold all that is needed
  };

  // Whoever records which legs are in service. No call holds the mirror's lock.
  class Owner {
   public:
    virtual ~Owner() = default;
    // Takes a leg that has failed out of service, durably, or throws.
    virtual void lose(const Leg& leg, const Error& error) = 0;
    // Throws unless the superblocks list the legs as they are, so that a write may count.
    virtual void require_recorded() = 0;
  };

  explicit Mirror(Owner& owner) : owner_(&owner) {}
  // A single device, whose errors all go to the caller.
  explicit Mirror(Device& only);

  std::vector<Leg> legs() const;
  // The first is not a joining one.
  void set_legs(std::vector<Leg> legs);
  // That of the first leg, to name the log in messages.
  std::string path() const { return legs().front().device->path(); }
  // Where the log can be read: each leg that is whole. Only a reader knows which bytes are good, so
  // it tries them in turn.
  std::vector<std::shared_ptr<Device>> copies() const;

  // In the next four, a leg that fails is lost, and the call succeeds as long as one is left. A
  // shortage costs no member: it is thrown, and the call is to be repeated later.

  // Durably, to all legs at once.
  void write(std::span<const WriteOp> ops);
  // Durably, to one of copies().
  void mend(const Device& copy, std::span<const WriteOp> ops);
  void flush();
  void on_each_leg(FunctionRef<void(const Leg&)> io);

  // What the last write met, if that was a shortage.
  std::optional<Error> shortage() const;
  // For a write that went to the legs by another way.
  void note_write(const std::optional<Error>& shortage);

 private:
  using Failures = std::vector<std::optional<Error>>;

  void write_all(std::span<const WriteOp> ops);
  // `failures` has an entry for each of `legs`.
  void handle(const std::vector<Leg>& legs, const Failures& failures);

  Owner* const owner_ = nullptr;
  mutable Mutex mutex_{LockRank::kMirror};
  std::vector<Leg> legs_ FOSTERFS_GUARDED_BY(mutex_);
  std::optional<Error> shortage_ FOSTERFS_GUARDED_BY(mutex_);
};

// A pointer that does not own the device.
inline std::shared_ptr<Device> borrow(Device& device) { return {std::shared_ptr<void>(), &device}; }

}  // namespace fosterfs::wal
