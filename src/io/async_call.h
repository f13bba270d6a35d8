#pragma once

#include <functional>
#include <memory>

#include "src/io/deadline.h"

namespace fosterfs {

// A blocking call, made on a thread from a pool, so that the caller can do something else meanwhile
// or stop waiting. It runs to its end whatever becomes of this handle. If no thread is to be had,
// the constructor makes the call. Thread-safe.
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

}  // namespace fosterfs
