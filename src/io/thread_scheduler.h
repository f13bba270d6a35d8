#pragma once

#include "src/io/scheduler.h"

namespace fosterfs {

// Gives each job a thread that bears its name and takes no signals. start() throws a shortage if
// there is none to be had.
class ThreadScheduler final : public Scheduler {
 public:
  std::unique_ptr<Job> start(std::string name, Step step) override;
};

}  // namespace fosterfs
