#include "tools/cli/console.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

#include "fs/host/text.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

bool narrating_on_stderr = false;

FILE* narration() { return narrating_on_stderr ? stderr : stdout; }

void write_to(FILE* stream, std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stream) != text.size() || std::fflush(stream) != 0) {
    fail_errno("cannot write the output");
  }
}

std::string_view variable(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

}  // namespace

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

void print_result(std::string_view text) { write_to(stdout, text); }

void print(std::string_view text) { write_to(narration(), text); }

void print_line(std::string_view text) { print(printable(text) + '\n'); }

void narrate_on_stderr() { narrating_on_stderr = true; }

bool output_is_terminal() { return ::isatty(::fileno(narration())) == 1; }

TextStyle output_style() {
  if (!output_is_terminal()) return {};
  winsize window{};
  ::ioctl(::fileno(narration()), TIOCGWINSZ, &window);
  return {.colour = variable("NO_COLOR").empty() && variable("TERM") != "dumb",
          .width = window.ws_col};
}

void reserve_standard_descriptors() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(fd, F_GETFD) < 0 && ::open("/dev/null", O_RDWR) != fd) {
      fail_errno("cannot open /dev/null");
    }
  }
}

}  // namespace fosterfs
