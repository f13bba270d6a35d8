#include "tools/mount/daemon_fork.h"

#include <fcntl.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <tuple>

#include "src/base/error.h"

namespace fosterfs {
namespace {

int await_child(pid_t child, const FileDescriptor& from_child) {
  char ready = 0;
  if (TEMP_FAILURE_RETRY(::read(from_child.get(), &ready, 1)) == 1) return 0;
  int status = 0;
  if (TEMP_FAILURE_RETRY(::waitpid(child, &status, 0)) < 0)
    fail_errno("cannot wait for the daemon");
  if (WIFSIGNALED(status)) fail(ECHILD, "the daemon died of signal {}", WTERMSIG(status));
  return WEXITSTATUS(status);
}

// The caller may wait for a pipe of its own to close, or hold a lock through a descriptor.
void close_inherited_descriptors(int kept) {
  const auto keep = static_cast<unsigned>(kept);
  if (keep > STDERR_FILENO + 1) ::close_range(STDERR_FILENO + 1, keep - 1, 0);
  ::close_range(keep + 1, ~0U, 0);
}

}  // namespace

std::optional<int> DaemonFork::fork() {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) fail_errno("cannot create a pipe");
  FileDescriptor from_child(ends[0]);
  to_parent_ = FileDescriptor(ends[1]);
  // Were it ignored, as a caller may leave it, the child's status would be lost.
  std::ignore = std::signal(SIGCHLD, SIG_DFL);

  const pid_t child = ::fork();
  if (child < 0) fail_errno("cannot start the daemon");
  if (child > 0) {
    to_parent_ = {};
    return await_child(child, from_child);
  }
  from_child = {};
  close_inherited_descriptors(to_parent_.get());
  return std::nullopt;
}

void DaemonFork::detach() {
  const FileDescriptor null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  if (!null || ::setsid() < 0) fail_errno("cannot detach from the terminal");
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) ::dup2(null.get(), fd);
  // The mount stands even if the parent is no longer there to hear of it.
  std::ignore = ::write(to_parent_.get(), "+", 1);
  to_parent_ = {};
}

}  // namespace fosterfs
