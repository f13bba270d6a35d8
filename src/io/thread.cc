#include "src/io/thread.h"

#include <pthread.h>

#include <csignal>
#include <latch>
#include <memory>
#include <system_error>
#include <utility>

#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr size_t kLongestThreadName = 15;

// A new thread inherits its creator's mask, so it is never open to a signal, even briefly.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    // A fault that raises a blocked signal kills the process without running a crash reporter.
    for (const int fault : {SIGSEGV, SIGBUS, SIGFPE, SIGILL}) sigdelset(&all, fault);
    pthread_sigmask(SIG_BLOCK, &all, &before_);
  }
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;

 private:
  sigset_t before_{};
};

std::thread spawn(const std::string& name, std::function<void()> body) {
  const SignalsBlocked blocked;
  try {
    return std::thread([short_name = name.substr(0, kLongestThreadName), run = std::move(body)] {
      pthread_setname_np(pthread_self(), short_name.c_str());
      run();
    });
  } catch (const std::system_error& error) {
    fail(ErrorKind::kShortage, error.code().value(),
         "cannot start the thread {}: {}; free some memory, or raise the limit on processes "
         "(ulimit -u, or TasksMax= of the service)",
         name, error.what());
  }
}

}  // namespace

void start_detached_thread(const std::string& name, std::function<void()> body) {
  spawn(name, std::move(body)).detach();
}

bool try_start_thread(const char* name, const std::function<void()>& body) {
  try {
    start_detached_thread(name, body);
    return true;
  } catch (const std::exception&) {
    return false;
  }
}

std::thread start_thread(const std::string& name, std::function<void()> body) {
  const auto ended = std::make_shared<std::latch>(1);
  std::thread waiter = spawn("wait-" + name, [ended] { ended->wait(); });
  try {
    start_detached_thread(name, [ended, run = std::move(body)]() mutable {
      std::exchange(run, nullptr)();
      ended->count_down();
    });
  } catch (...) {
    ended->count_down();
    waiter.join();
    throw;
  }
  return waiter;
}

}  // namespace fosterfs
