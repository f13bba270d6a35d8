#include "tools/mount/notifier.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstring>
#include <utility>
#include <vector>

#include "fs/host/text.h"
#include "src/base/bytes.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"
#include "src/io/system_clock.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

constexpr size_t kMaxBatchBytes = 64 * kKiB;
constexpr Duration kPollInterval = std::chrono::milliseconds(10);

const char* severity_name(Severity severity) {
  constexpr std::array kNames = {"info", "warning", "error"};
  return kNames.at(static_cast<size_t>(severity));
}

// Unlike a pipe, it never blocks the writer.
FileDescriptor file_holding(const std::string& text) {
  FileDescriptor file(::memfd_create("fosterfs-events", MFD_CLOEXEC));
  if (!file || ::pwrite(file.get(), text.data(), text.size(), 0) < 0) {
    fail_errno("cannot pass on the events");
  }
  return file;
}

// In a session of its own, with no descriptor, blocked signal or ignored signal of the daemon's.
pid_t spawn(std::string program, std::vector<std::string> variables, const FileDescriptor& input) {
  std::vector<char*> environment(variables.size() + 1);
  for (size_t i = 0; i < variables.size(); ++i) environment[i] = variables[i].data();
  const std::array<char*, 2> arguments{program.data(), nullptr};

  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_adddup2(&actions, input.get(), STDIN_FILENO);
  ::posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  sigset_t signals;
  ::sigemptyset(&signals);
  ::posix_spawnattr_setsigmask(&attributes, &signals);
  ::sigfillset(&signals);
  ::posix_spawnattr_setsigdefault(&attributes, &signals);
  ::posix_spawnattr_setflags(&attributes,
                             POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
  pid_t child = 0;
  const int code = ::posix_spawn(&child, program.c_str(), &actions, &attributes, arguments.data(),
                                 environment.data());
  ::posix_spawnattr_destroy(&attributes);
  ::posix_spawn_file_actions_destroy(&actions);
  if (code != 0) fail(code, "it cannot be run: {}", describe_errno(code));
  return child;
}

void await_success(pid_t child, Duration time_limit) {
  const SystemClock clock;
  const Duration deadline = clock.monotonic() + time_limit;
  int status = 0;
  while (::waitpid(child, &status, WNOHANG) == 0) {
    if (clock.monotonic() >= deadline) {
      ::kill(-child, SIGKILL);
      TEMP_FAILURE_RETRY(::waitpid(child, &status, 0));
      fail(ETIMEDOUT, "it took too long, and was killed");
    }
    std::this_thread::sleep_for(kPollInterval);
  }
  if (WIFSIGNALED(status)) fail(ECHILD, "it died of signal {}", WTERMSIG(status));
  if (status != 0) fail(ECHILD, "it exited with status {}", WEXITSTATUS(status));
}

}  // namespace

Notifier::Notifier(NotifierOptions options, EventSink& complaints)
    : options_(std::move(options)),
      complaints_(complaints),
      thread_(start_thread("notify", [this] { serve(); })) {}

Notifier::~Notifier() {
  {
    const MutexLock lock(mutex_);
    stopping_ = true;
    changed_.notify_all();
  }
  thread_.join();
}

void Notifier::report(Severity severity, const std::string& message) {
  const MutexLock lock(mutex_);
  const bool leads = waiting_.lines.empty() || severity > waiting_.worst;
  if (leads) {
    waiting_.worst = severity;
    waiting_.headline = printable(message.substr(0, kPageSize));
  }
  if (leads || waiting_.lines.size() < kMaxBatchBytes) {
    waiting_.lines += fmt::format("{}: {}\n", severity_name(severity), printable(message));
  } else {
    ++waiting_.omitted;
  }
  changed_.notify_all();
}

void Notifier::serve() {
  for (;;) {
    Batch batch;
    {
      const MutexLock lock(mutex_);
      while (waiting_.lines.empty() && !stopping_) changed_.wait(mutex_);
      batch = std::exchange(waiting_, {});
    }
    if (batch.lines.empty()) return;
    try {
      deliver(batch);
    } catch (const Error& error) {
      complaints_.report(Severity::kWarning,
                         fmt::format("notify={} failed: {}", options_.program, error.what()));
    }
  }
}

void Notifier::deliver(const Batch& batch) const {
  std::vector<std::string> variables = {
      "FOSTERFS_MOUNT=" + options_.mount_point, "FOSTERFS_MESSAGE=" + batch.headline,
      std::string("FOSTERFS_SEVERITY=") + severity_name(batch.worst)};
  // mount(8) gives its helpers no PATH.
  if (std::getenv("PATH") == nullptr) {
    variables.emplace_back("PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin");
  }
  for (char** variable = environ; *variable != nullptr; ++variable) {
    const std::string_view name(*variable, std::strcspn(*variable, "=") + 1);
    const auto is_ours = [&](const std::string& ours) { return ours.starts_with(name); };
    if (std::ranges::none_of(variables, is_ours)) variables.emplace_back(*variable);
  }
  const std::string more =
      batch.omitted == 0 ? "" : fmt::format("info: {} more events are in syslog\n", batch.omitted);
  await_success(spawn(options_.program, std::move(variables), file_holding(batch.lines + more)),
                options_.time_limit);
}

}  // namespace fosterfs
