#include "tools/mount/events.h"

#include <syslog.h>

#include "fs/host/text.h"

namespace fosterfs {

DaemonEvents::DaemonEvents(const NotifierOptions& options, EventSink& console)
    : records_(options.mount_point, console) {
  ::openlog("fosterfs", LOG_PID, LOG_DAEMON);
  if (!options.program.empty()) notifier_.emplace(options, records_);
}

void DaemonEvents::report(Severity severity, const std::string& message) {
  records_.report(severity, message);
  if (notifier_) notifier_->report(severity, message);
}

void DaemonEvents::report_fatal(const std::string& message) {
  records_.to_syslog(Severity::kError, message);
  if (notifier_) notifier_->report(Severity::kError, message);
}

void DaemonEvents::Records::report(Severity severity, const std::string& message) {
  to_syslog(severity, message);
  console.report(severity, message);
}

void DaemonEvents::Records::to_syslog(Severity severity, const std::string& message) const {
  int priority = severity == Severity::kError ? LOG_ERR : LOG_WARNING;
  if (severity == Severity::kInfo) priority = LOG_INFO;
  ::syslog(priority, "%s", printable(mount_point + ": " + message).c_str());
}

}  // namespace fosterfs
