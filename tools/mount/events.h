#pragma once

#include <optional>
#include <string>

#include "tools/mount/notifier.h"

namespace fosterfs {

// Sends a daemon's events to syslog, to `console`, and to the operator's program if there is one.
class DaemonEvents final : public EventSink {
 public:
  DaemonEvents(const NotifierOptions& options, EventSink& console);

  void report(Severity severity, const std::string& message) override;
  // For the error that ends the daemon, which reaches the console by being thrown.
  void report_fatal(const std::string& message);

 private:
  struct Records final : EventSink {
    Records(std::string place, EventSink& sink) : mount_point(std::move(place)), console(sink) {}

    void report(Severity severity, const std::string& message) override;
    void to_syslog(Severity severity, const std::string& message) const;

    std::string mount_point;
    EventSink& console;
  };

  Records records_;
  std::optional<Notifier> notifier_;
};

}  // namespace fosterfs
