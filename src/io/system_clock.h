#pragma once

#include <thread>

#include "src/io/clock.h"

namespace fosterfs {

class SystemClock final : public Clock {
 public:
  WallTime now() const override { return std::chrono::system_clock::now(); }
  Duration monotonic() const override {
    return std::chrono::steady_clock::now().time_since_epoch();
  }
  void sleep_for(Duration span) const override { std::this_thread::sleep_for(span); }
};

}  // namespace fosterfs
