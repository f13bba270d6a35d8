#include "tools/cli/console.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstdio>

#include "fs/host/text.h"
#include "src/base/error.h"

namespace fosterfs {

void Console::report(Severity severity, const std::string& message) {
  if (severity == Severity::kInfo && !verbose_) return;
  const char* kind = severity == Severity::kWarning ? "warning: " : "";
  // There is nowhere to report that stderr failed.
  std::ignore =
      std::fputs(fmt::format("{}: {}{}\n", program_, kind, printable(message)).c_str(), stderr);
}

int Console::run(int failure_status, FunctionRef<int()> body) {
  try {
    return body();
  } catch (const std::exception& error) {
    report(Severity::kError, error.what());
    return failure_status;
  }
}

void print(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    fail_errno("cannot write to standard output");
  }
}

void print_line(std::string_view text) { print(printable(text) + '\n'); }

bool stdout_is_terminal() { return ::isatty(STDOUT_FILENO) == 1; }

void reserve_standard_descriptors() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(fd, F_GETFD) < 0 && ::open("/dev/null", O_RDWR) != fd) {
      fail_errno("cannot open /dev/null");
    }
  }
}

}  // namespace fosterfs
