#include "wal/mirror.h"

#include <optional>

#include "src/io/async_call.h"

namespace fosterfs::wal {

std::vector<Mirror::Leg> Mirror::legs() const {
  const MutexLock lock(mutex_);
  return legs_;
}

void Mirror::set_legs(std::vector<Leg> legs) {
  FOSTERFS_CHECK(!legs.empty() && !legs.front().joining);
  const MutexLock lock(mutex_);
  const std::string& path = legs.front().device->path();
  if (paths_.empty() || paths_.back() != path) paths_.push_back(path);
  legs_.swap(legs);
}

const std::string& Mirror::path() const {
  const MutexLock lock(mutex_);
  return paths_.back();
}

void Mirror::on_each_leg(FunctionRef<void(const Leg&)> io) {
  for (const Leg& leg : legs()) {
    try {
      io(leg);
    } catch (const Error& error) {
      on_loss_(leg, error);
    }
  }
}

void Mirror::write(std::span<const WriteOp> ops, Durability durability) {
  const std::vector<Leg> all = legs();
  std::vector<std::optional<Error>> failures(all.size());
  std::vector<AsyncCall> async_calls;
  async_calls.reserve(all.size() - 1);
  for (size_t i = 0; i < all.size(); ++i) {
    const auto write_leg = [&, i] {
      try {
        all[i].device->write(ops, durability);
      } catch (const Error& error) {
        failures[i] = error;
      }
    };
    if (i + 1 < all.size() && all[i].device->takes_real_time()) {
      async_calls.emplace_back(write_leg);
    } else {
      write_leg();
    }
  }
  for (const AsyncCall& async_call : async_calls)
    async_call.await();  // a device has a timeout of its own
  for (size_t i = 0; i < all.size(); ++i) {
    if (failures[i]) on_loss_(all[i], *failures[i]);
  }
}

void Mirror::flush() {
  on_each_leg([](const Leg& leg) { leg.device->flush(); });
}

void Mirror::check_present() {
  on_each_leg([](const Leg& leg) { leg.device->check_present(); });
}

std::vector<std::shared_ptr<Device>> copies_of(Device& log) {
  const auto* mirror = dynamic_cast<Mirror*>(&log);
  if (mirror == nullptr) return {borrow(log)};
  std::vector<std::shared_ptr<Device>> copies;
  for (Mirror::Leg& leg : mirror->legs()) {
    if (!leg.joining) copies.push_back(std::move(leg.device));
  }
  return copies;
}

void mend_copy(Device& log, const Device& copy, std::span<const WriteOp> ops) {
  dynamic_cast<Mirror&>(log).on_each_leg([&](const Mirror::Leg& leg) {
    if (leg.device.get() == &copy) leg.device->write(ops, Durability::kDurable);
  });
}

}  // namespace fosterfs::wal
