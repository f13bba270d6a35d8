#pragma once

#include <functional>
#include <memory>

#include "src/io/deadline.h"
#include "src/io/device.h"

namespace fosterfs {

// A blocking call, made on a thread from a pool, so that the caller can do something else meanwhile
// or stop waiting. It runs to its end whatever becomes of this handle. Thread-safe.
class AsyncCall {
 public:
  explicit AsyncCall(std::function<void()> call);

  // Whether the call has ended, and all that it captured is destroyed.
  bool done() const;
  // Returns false if the deadline comes first. Throws what the call threw.
  bool await(const Deadline& deadline = Deadline(Duration::max())) const;

  struct State;

 private:
  std::shared_ptr<State> state_;
};

// A device whose I/O takes real time, so that it pays to wait for several at once. Simulated ones
// are used in turn, which keeps the order of their I/O the same in every run.
class RealDevice : public Device {};

}  // namespace fosterfs
