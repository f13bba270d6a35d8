#include "tools/txn/run.h"

#include <sys/wait.h>

#include <csignal>

#include "src/base/error.h"
#include "tools/cli/exit_status.h"
#include "tools/txn/client.h"
#include "tools/txn/enter_view.h"

namespace fosterfs {
namespace {

// As a shell gives them.
constexpr int kExitCannotRun = 126;
constexpr int kExitNotFound = 127;
constexpr int kExitBySignal = 128;

constexpr uint64_t kFirstPauseNs = 2'000'000;
constexpr uint64_t kMaxDoublings = 7;

// Holds back the signals that ask this program to end, so that it always aborts first.
class Signals {
 public:
  Signals() {
    ::sigemptyset(&wanted_);
    ::sigaddset(&wanted_, SIGCHLD);
    for (const int signal : {SIGHUP, SIGINT, SIGQUIT, SIGTERM}) {
      struct sigaction now{};
      ::sigaction(signal, nullptr, &now);
      if (now.sa_handler != SIG_IGN) ::sigaddset(&wanted_, signal);
    }
    std::signal(SIGCHLD, SIG_DFL);
    ::pthread_sigmask(SIG_BLOCK, &wanted_, &before_);
  }

  void release_in_child() const { ::pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

  // Passes signals on, unless the terminal has sent them to the child too. Returns its status.
  int wait_for(pid_t child) {
    int status = 0;
    while (::waitpid(child, &status, WNOHANG) != child) {
      siginfo_t info{};
      if (!note(::sigwaitinfo(&wanted_, &info))) continue;
      if (info.si_code != SI_KERNEL || info.si_signo == SIGHUP) ::kill(child, info.si_signo);
    }
    return WIFSIGNALED(status) ? kExitBySignal + WTERMSIG(status) : WEXITSTATUS(status);
  }

  // Waits for one, at most so long. Returns the first that has come so far, or zero.
  int received(uint64_t nanoseconds = 0) {
    const timespec limit{.tv_nsec = static_cast<long>(nanoseconds)};
    while (received_ == 0) {
      const int signal = ::sigtimedwait(&wanted_, nullptr, &limit);
      if (signal < 0) break;
      note(signal);
    }
    return received_;
  }

 private:
  bool note(int signal) {
    if (signal <= 0 || signal == SIGCHLD) return false;
    if (received_ == 0) received_ = signal;
    return true;
  }

  sigset_t wanted_{};
  sigset_t before_{};
  int received_ = 0;
};

// In the child. Returns only if the command cannot be run.
int exec_in_view(const MountEntry& top, const std::string& view, std::vector<std::string> command,
                 EventSink& events) {
  try {
    enter_view(top, view);
  } catch (const Error& error) {
    events.report(Severity::kError,
                  fmt::format("{}; nothing was run. Use `fosterfs txn begin` instead, and work "
                              "under the path that it prints",
                              error.what()));
    return kExitFailed;
  }
  std::vector<char*> words;
  words.reserve(command.size() + 1);
  for (std::string& word : command) words.push_back(word.data());
  words.push_back(nullptr);
  ::execvp(words.front(), words.data());
  const int code = errno;
  events.report(Severity::kError,
                fmt::format("cannot run {}: {}", command.front(), describe_errno(code)));
  return code == ENOENT ? kExitNotFound : kExitCannotRun;
}

struct Attempt {
  int status = 0;
  std::optional<std::string> conflict;
};

Attempt attempt(const MountEntry& top, const std::vector<std::string>& command, Signals& signals,
                EventSink& events) {
  const std::string path = begin_transaction(top);
  const ViewHandle view(path);
  const pid_t child = ::fork();
  if (child < 0) fail_errno("cannot start {}", command.front());
  if (child == 0) {
    signals.release_in_child();
    ::_exit(exec_in_view(top, path, command, events));
  }
  const int status = signals.wait_for(child);
  if (status == 0 && signals.received() == 0) {
    std::optional<std::string> conflict = view.commit();
    return {conflict ? kExitConflict : kExitDone, std::move(conflict)};
  }
  Attempt failed{status != 0 ? status : kExitBySignal + signals.received()};
  try {
    failed.conflict = view.abort();
  } catch (const Error& error) {
    events.report(Severity::kWarning, error.what());  // Nothing was committed, all the same.
  }
  return failed;
}

}  // namespace

std::string describe_conflict(const std::string& path) {
  return fmt::format(
      "conflict on {}, which was changed outside the transaction; nothing is "
      "committed",
      path);
}

// A command that has failed may have done so because of the conflict, so it too is run again.
int run_in_transaction(const std::string& path, const std::vector<std::string>& command,
                       uint64_t retries, EventSink& events) {
  const MountEntry top = find_top_mount(path);
  Signals signals;
  for (uint64_t tried = 0;; ++tried) {
    const Attempt result = attempt(top, command, signals, events);
    if (!result.conflict || signals.received() != 0) return result.status;
    if (tried == retries) {
      events.report(Severity::kError, describe_conflict(*result.conflict));
      return result.status;
    }
    // Rivals that waited equally long would meet again.
    const uint64_t pause = random_number() % (kFirstPauseNs << std::min(tried, kMaxDoublings));
    if (const int signal = signals.received(pause)) return kExitBySignal + signal;
  }
}

}  // namespace fosterfs
