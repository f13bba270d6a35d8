#include "fs/control/exit_note.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <thread>

#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr const char* kFileName = "fosterfs-exit-note";
// A note is one of these, and after a failure its cause. It is empty while the daemon serves.
constexpr char kClosing = '.';
constexpr char kSuccess = '+';
constexpr char kFailure = '-';
constexpr Duration kNoteInterval = std::chrono::milliseconds(50);
// From the last note to the exit, which takes far less unless an I/O hangs.
constexpr Duration kExitWait = std::chrono::seconds(2);

void record(int fd, const std::string& note) {
  // If this fails the client finds no note, and says that the close is unconfirmed.
  std::ignore = ::pwrite(fd, note.data(), note.size(), 0);
}

bool is_exit_note(const std::string& link) {
  std::array<char, 64> target{};
  if (::readlink(link.c_str(), target.data(), target.size() - 1) < 0) return false;
  return std::string_view(target.data()).starts_with(fmt::format("/memfd:{} ", kFileName));
}

// Scripts test for the pid next, so give its parent a moment to reap it.
void await_reaping(pid_t pid) {
  for (int tries = 0; tries < 20 && ::kill(pid, 0) == 0; ++tries) {
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
}

}  // namespace

ExitNote::ExitNote() : file_(::memfd_create(kFileName, MFD_CLOEXEC)) {
  if (!file_) fail_errno("cannot create a file in memory");
}

void ExitNote::record_closing() const { record(fd(), {kClosing}); }

void ExitNote::record_success() const { record(fd(), {kSuccess}); }

void ExitNote::record_failure(const std::string& cause) const { record(fd(), kFailure + cause); }

std::optional<ExitWatch> ExitWatch::open(const DaemonInfo& daemon) {
  FileDescriptor process(static_cast<int>(::syscall(SYS_pidfd_open, daemon.pid, 0)));
  const std::string link = fmt::format("/proc/{}/fd/{}", daemon.pid, daemon.exit_note_fd);
  if (!process || !is_exit_note(link)) return std::nullopt;
  FileDescriptor note(::open(link.c_str(), O_RDONLY | O_CLOEXEC));
  if (!note) return std::nullopt;
  return ExitWatch(daemon.pid, std::move(process), std::move(note));
}

bool ExitWatch::exits_within(Duration limit) const {
  pollfd exited{.fd = process_.get(), .events = POLLIN};
  const auto milliseconds = static_cast<int>(limit / std::chrono::milliseconds(1));
  const auto ready = TEMP_FAILURE_RETRY(::poll(&exited, 1, milliseconds));
  if (ready < 0) fail_errno("cannot wait for process {}", pid_);
  return ready > 0;
}

std::string ExitWatch::read_note() const {
  std::array<char, 8192> note{};
  if (::pread(note_.get(), note.data(), note.size() - 1, 0) <= 0) return {};
  return note.data();
}

bool ExitWatch::has_stopped_serving() const {
  return !read_note().empty() || exits_within(Duration::zero());
}

void ExitWatch::wait() const {
  const auto is_last = [](const std::string& note) { return !note.empty() && note[0] != kClosing; };
  while (!exits_within(kNoteInterval) && !is_last(read_note())) {
  }
  if (exits_within(kExitWait)) await_reaping(pid_);

  const std::string note = read_note();
  if (!is_last(note)) {
    fail(EIO, "the daemon died before it had closed the volume; the next mount recovers it");
  }
  if (note[0] != kSuccess) fail(EIO, "the daemon could not close the volume: {}", note.substr(1));
}

}  // namespace fosterfs
