#include "tests/mount/process.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/wait.h>

#include <csignal>
#include <cstdlib>
#include <thread>

#include "src/base/error.h"
#include "tests/mount/files.h"

namespace fosterfs::testing {

bool full_size() {
  const char* value = std::getenv("FOSTERFS_FULL_SIZE");
  return value != nullptr && std::string_view(value) == "1";
}

std::chrono::seconds step_limit() { return std::chrono::seconds(full_size() ? 300 : 60); }

void wait_until(const std::string& what, FunctionRef<bool()> condition) {
  const auto start = std::chrono::steady_clock::now();
  while (!condition()) {
    const auto waited = std::chrono::steady_clock::now() - start;
    if (waited > step_limit()) fail(ETIMEDOUT, "gave up waiting until {}", what);
    std::this_thread::sleep_for(std::chrono::milliseconds(1) + waited / 50);
  }
}

// Output goes to memory files: a pipe could fill up, or be held open by a daemon.
Process::Process(Command command)
    : name_(command.at(0)),
      out_(check(::memfd_create("out", MFD_CLOEXEC))),
      err_(check(::memfd_create("err", MFD_CLOEXEC))) {
  std::vector<char*> argv;
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);

  posix_spawn_file_actions_t actions;
  ::posix_spawn_file_actions_init(&actions);
  ::posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  ::posix_spawn_file_actions_adddup2(&actions, out_.get(), STDOUT_FILENO);
  ::posix_spawn_file_actions_adddup2(&actions, err_.get(), STDERR_FILENO);
  // Tests that run under nohup, or as a shell's background job, would pass on ignored signals.
  sigset_t defaults;
  ::sigemptyset(&defaults);
  for (const int signal : {SIGHUP, SIGINT, SIGQUIT, SIGTERM}) ::sigaddset(&defaults, signal);
  posix_spawnattr_t attributes;
  ::posix_spawnattr_init(&attributes);
  ::posix_spawnattr_setsigdefault(&attributes, &defaults);
  ::posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);
  const int code = ::posix_spawnp(&pid_, argv[0], &actions, &attributes, argv.data(), environ);
  ::posix_spawnattr_destroy(&attributes);
  ::posix_spawn_file_actions_destroy(&actions);
  if (code != 0) fail(code, "cannot run {}: {}", name_, describe_errno(code));
}

Process::~Process() {
  signal(SIGKILL);
  const auto deadline = std::chrono::steady_clock::now() + step_limit();
  while (running() && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

bool Process::running() {
  int status = 0;
  if (!status_ && ::waitpid(pid_, &status, WNOHANG) == pid_) {
    status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return !status_;
}

void Process::signal(int number) {
  if (running()) ::kill(pid_, number);
}

Outcome Process::wait() {
  wait_until(name_ + " exits", [this] { return !running(); });
  return {status_.value_or(-1), read_all(out_), read_all(err_)};
}

std::string Process::errors_so_far() const { return read_all(err_); }

Outcome run(const Command& command) { return Process(command).wait(); }

std::string must_run(const Command& command) {
  Outcome outcome = run(command);
  if (outcome.status != 0) {
    std::string line;
    for (const std::string& word : command) line += word + ' ';
    fail(EIO, "{}ended with status {}\n{:.4000}{:.4000}", line, outcome.status, outcome.out,
         outcome.err);
  }
  return std::move(outcome.out);
}

std::string program(const std::string& name) { return FOSTERFS_PROGRAMS "/" + name; }

void detach(const std::string& mount_point) {
  if (::geteuid() == 0) {
    ::umount2(mount_point.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW);
  } else {
    run({"fusermount3", "-u", "-q", "-z", "--", mount_point});
  }
}

}  // namespace fosterfs::testing
