#pragma once

#include <span>
#include <string>

#include "fs/control/report.h"
#include "src/io/runtime.h"

namespace fosterfs {

// In Prometheus's text format.
std::string metrics_text(std::span<const StatusReport> reports);

// `fosterfs metrics`, of the targets or without any of all mounted volumes. One that does not
// answer is reported, and the others are still printed. Returns the exit status.
int run_metrics(std::span<const std::string> targets, EventSink& events);

}  // namespace fosterfs
