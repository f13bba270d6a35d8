#include "wal/mirror.h"

#include "src/io/async_call.h"
#include "src/io/out_of_memory.h"

namespace fosterfs::wal {
namespace {

// Returns false, with the call not made, if there is no memory to start it.
template <typename Call>
bool try_start(std::vector<AsyncCall>& started, const Call& call) {
  try {
    started.emplace_back(call);
    return true;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

}  // namespace

Mirror::Mirror(Device& only) : legs_{{borrow(only)}} {}

std::vector<Mirror::Leg> Mirror::legs() const {
  const MutexLock lock(mutex_);
  return legs_;
}

void Mirror::set_legs(std::vector<Leg> legs) {
  FOSTERFS_CHECK(!legs.empty() && !legs.front().joining);
  const MutexLock lock(mutex_);
  legs_.swap(legs);
}

std::vector<std::shared_ptr<Device>> Mirror::copies() const {
  std::vector<std::shared_ptr<Device>> copies;
  for (Leg& leg : legs()) {
    if (!leg.joining) copies.push_back(std::move(leg.device));
  }
  return copies;
}

std::optional<Error> Mirror::shortage() const {
  const MutexLock lock(mutex_);
  return shortage_;
}

void Mirror::note_write(const std::optional<Error>& shortage) {
  const MutexLock lock(mutex_);
  shortage_ = shortage;
}

void Mirror::handle(const std::vector<Leg>& legs, const Failures& failures) {
  const Error* passed_on = nullptr;
  for (size_t i = 0; i < legs.size(); ++i) {
    if (!failures[i]) continue;
    // A joining leg is no member yet, and must not hold up those that are.
    if (owner_ == nullptr || (failures[i]->is_shortage() && !legs[i].joining)) {
      passed_on = &*failures[i];
    } else {
      owner_->lose(legs[i], *failures[i]);
    }
  }
  if (passed_on != nullptr) throw Error(*passed_on);
}

void Mirror::on_each_leg(FunctionRef<void(const Leg&)> io) {
  const std::vector<Leg> all = legs();
  Failures failures(all.size());
  for (size_t i = 0; i < all.size(); ++i) {
    failures[i] = error_from([&] { io(all[i]); });
  }
  handle(all, failures);
}

void Mirror::write(std::span<const WriteOp> ops) {
  const std::optional<Error> error = error_from([&] { write_all(ops); });
  note_write(error && error->is_shortage() ? error : std::nullopt);
  if (error) throw Error(*error);
}

void Mirror::write_all(std::span<const WriteOp> ops) {
  if (owner_ != nullptr) owner_->require_recorded();
  const std::vector<Leg> all = legs();
  Failures failures(all.size());
  std::vector<AsyncCall> started;
  started.reserve(all.size() - 1);
  for (size_t i = 0; i < all.size(); ++i) {
    const auto write_leg = [&, i] {
      failures[i] = error_from([&] { all[i].device->write(ops, Durability::kDurable); });
    };
    const bool aside = i + 1 < all.size() && all[i].device->takes_real_time();
    if (!aside || !try_start(started, write_leg)) write_leg();
  }
  for (const AsyncCall& call : started) call.await();  // a device has a timeout of its own
  handle(all, failures);
}

void Mirror::mend(const Device& copy, std::span<const WriteOp> ops) {
  on_each_leg([&](const Leg& leg) {
    if (leg.device.get() == &copy) leg.device->write(ops, Durability::kDurable);
  });
}

void Mirror::flush() {
  on_each_leg([](const Leg& leg) { leg.device->flush(); });
}

}  // namespace fosterfs::wal
