#include "tools/cli/activity.h"

#include <atomic>
#include <csignal>

#include "src/base/error.h"
#include "tools/cli/console.h"

namespace fosterfs {
namespace {

std::atomic<bool> interrupted = false;

void catch_once(int signal) {
  struct sigaction action{};
  // As under nohup, or in the background of a script.
  if (::sigaction(signal, nullptr, &action) == 0 && action.sa_handler == SIG_IGN) return;
  action.sa_handler = [](int) { interrupted = true; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  ::sigaction(signal, &action, nullptr);
  // A parent may have left it blocked, and then nothing could stop the work.
  sigset_t wanted;
  sigemptyset(&wanted);
  sigaddset(&wanted, signal);
  ::pthread_sigmask(SIG_UNBLOCK, &wanted, nullptr);
}

}  // namespace

Activity::Activity(std::string name) : meter_(std::move(name), clock_, output_is_terminal()) {
  catch_once(SIGINT);
  catch_once(SIGTERM);
}

Activity::~Activity() {
  try {
    print(meter_.finish());
  } catch (const Error&) {
    return;  // The next line that is printed fails too.
  }
}

void Activity::update(uint64_t done_bytes, uint64_t total_bytes) {
  check();
  print(meter_.update(done_bytes, total_bytes));
}

void Activity::check() {
  if (interrupted) fail(EINTR, "interrupted");
}

}  // namespace fosterfs
