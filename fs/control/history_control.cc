#include "fs/control/history_control.h"

#include "fs/history/history.h"

namespace fosterfs {
namespace {

// A request is short, so that its client can be interrupted and holds up no unmount.
constexpr int kCompactionSteps = 32;

int64_t clamped(uint64_t number) {
  return static_cast<int64_t>(std::min<uint64_t>(number, INT64_MAX));
}

void compact(History& history, WallTime time) {
  for (int step = 0; step < kCompactionSteps; ++step) {
    if (!history.compact_some(time)) return;
  }
  fail(EINPROGRESS, "the compaction is not finished; ask again");
}

}  // namespace

bool control_history(History& history, const ControlRequest& request) {
  switch (request.command) {
    case ControlCommand::kMark:
      history.add_mark(request.name);
      break;
    case ControlCommand::kUnmark:
      history.remove_mark(request.name);
      break;
    case ControlCommand::kCompact:
      compact(history, WallTime(Duration(clamped(request.number))));
      break;
    case ControlCommand::kPauseArchive:
      history.pause();
      break;
    case ControlCommand::kResumeArchive:
      history.resume();
      break;
    case ControlCommand::kSetRetention:
      history.set_retention(std::chrono::seconds(clamped(request.number)));
      break;
    case ControlCommand::kSetLimit:
      history.set_limit(request.number);
      break;
    default:
      return false;
  }
  return true;
}

}  // namespace fosterfs
