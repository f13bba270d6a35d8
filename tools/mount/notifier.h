#pragma once

#include <string>
#include <thread>

#include "src/base/sync.h"
#include "src/io/runtime.h"

namespace fosterfs {

struct NotifierOptions {
  std::string program;  // an absolute path
  std::string mount_point;
  Duration time_limit = std::chrono::seconds(60);  // for one run
};

// Runs the operator's program with events on its standard input, a line for each. One runs at a
// time, and the events that come meanwhile share the next run. No report waits for it.
class Notifier final : public EventSink {
 public:
  // Failures of the program go to `complaints`.
  Notifier(NotifierOptions options, EventSink& complaints);
  // Delivers what is left.
  ~Notifier() override;

  void report(Severity severity, const std::string& message) override;

 private:
  struct Batch {
    std::string lines;
    size_t omitted = 0;
    Severity worst = Severity::kInfo;
    std::string headline;  // the first of the worst
  };

  void serve();
  void deliver(const Batch& batch) const;

  const NotifierOptions options_;
  EventSink& complaints_;
  Mutex mutex_{LockRank::kNotifier};
  CondVar changed_;
  Batch waiting_ FOSTERFS_GUARDED_BY(mutex_);
  bool stopping_ FOSTERFS_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace fosterfs
