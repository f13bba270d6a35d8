#pragma once

#include <set>

#include "fs/posix/waiting.h"

namespace fosterfs::testing {

// Stands for the FUSE layer: it has no patience, and no thread for the kinds of work in `full`.
class ParkingContext final : public posix::RequestContext {
 public:
  bool interrupted() const override { return killed; }
  bool may_postpone() const override { return true; }
  void begin(posix::SlowWork work) override {
    if (full.contains(work)) throw posix::Postponed();
  }
  std::shared_ptr<posix::Wakeup> new_wakeup() override {
    return std::make_shared<posix::Wakeup>([] {});
  }

  // Returns false if the request is postponed.
  bool attempt(FunctionRef<void()> request) {
    const posix::ContextScope scope(this);
    try {
      request();
      return true;
    } catch (const posix::Postponed& reason) {
      until = reason.until();
      return false;
    }
  }

  bool killed = false;
  std::set<posix::SlowWork> full;
  std::shared_ptr<const posix::Wakeup> until;
};

}  // namespace fosterfs::testing
