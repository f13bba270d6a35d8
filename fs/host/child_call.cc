#include "fs/host/child_call.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

namespace fosterfs {
namespace {

// Follows a whole answer, which tells it from that of a child that died.
constexpr char kEndMark = '$';
constexpr int kAnswerFd = STDERR_FILENO + 1;

std::string answer_of(FunctionRef<std::string()> call) try {
  return call() + kEndMark;
} catch (const std::exception&) {
  return "";
}

[[noreturn]] void serve(FunctionRef<std::string()> call, int pipe) {
  // Otherwise whoever reads the command's output would wait for this process too.
  ::dup2(pipe, kAnswerFd);
  const int nothing = ::open("/dev/null", O_RDWR);
  for (int fd = 0; fd < kAnswerFd; ++fd) ::dup2(nothing, fd);
  ::closefrom(kAnswerFd + 1);
  const std::string answer = answer_of(call);
  for (std::string_view rest = answer; !rest.empty();) {
    const ssize_t sent = TEMP_FAILURE_RETRY(::write(kAnswerFd, rest.data(), rest.size()));
    if (sent < 0) ::_exit(1);
    rest.remove_prefix(static_cast<size_t>(sent));
  }
  ::close(kAnswerFd);
  ::_exit(0);
}

}  // namespace

ChildCall::ChildCall(FunctionRef<std::string()> call) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) == 0) {
    pipe_ = FileDescriptor(ends[0]);
    const FileDescriptor write_end(ends[1]);
    child_ = ::fork();
    if (child_ == 0) serve(call, write_end.get());
  }
  if (child_ > 0) return;
  pipe_ = {};
  received_ = answer_of(call);
}

ChildCall::~ChildCall() {
  if (child_ <= 0) return;
  if (pipe_) ::kill(child_, SIGKILL);
  TEMP_FAILURE_RETRY(::waitpid(child_, nullptr, pipe_ ? WNOHANG : 0));
}

std::optional<std::string> ChildCall::await(const Deadline& deadline) {
  while (pipe_) {
    pollfd readable{.fd = pipe_.get(), .events = POLLIN};
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline.left());
    const int ready = ::poll(&readable, 1, static_cast<int>(std::min<int64_t>(left.count(), 1000)));
    if (ready <= 0) {
      if (deadline.passed()) return std::nullopt;
      continue;
    }
    std::array<char, 4096> buffer{};
    const ssize_t got = TEMP_FAILURE_RETRY(::read(pipe_.get(), buffer.data(), buffer.size()));
    if (got > 0) {
      received_.append(buffer.data(), static_cast<size_t>(got));
    } else {
      pipe_ = {};
    }
  }
  if (!received_.ends_with(kEndMark)) return std::nullopt;
  return received_.substr(0, received_.size() - 1);
}

}  // namespace fosterfs
