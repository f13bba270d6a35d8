#pragma once

#include <string>

#include "src/io/clock.h"
#include "src/io/scheduler.h"

namespace fosterfs {

enum class Severity : uint8_t { kInfo, kWarning, kError };

// Receives what an operator should hear of. Thread-safe.
class EventSink {
 public:
  virtual ~EventSink() = default;
  virtual void report(Severity severity, const std::string& message) = 0;
};

// All that the engine needs of its surroundings, apart from storage.
struct Runtime {
  Clock& clock;
  Scheduler& scheduler;
  EventSink& events;
};

}  // namespace fosterfs
