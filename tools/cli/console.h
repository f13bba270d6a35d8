#pragma once

#include <string>
#include <string_view>

#include "src/base/function_ref.h"
#include "src/io/runtime.h"

namespace fosterfs {

// What one program says to its user. Events and errors go to stderr, under the program's name.
class Console final : public EventSink {
 public:
  explicit Console(std::string program) : program_(std::move(program)) {}

  // Shows warnings and errors, and other events only if verbose.
  void report(Severity severity, const std::string& message) override;
  void set_verbose(bool verbose) { verbose_ = verbose; }

  // Returns what `body` does. If it throws, reports that and returns `failure_status`.
  int run(int failure_status, FunctionRef<int()> body);

 private:
  std::string program_;
  bool verbose_ = false;
};

// Writes to stdout at once, as it is. Throws if that fails.
void print_result(std::string_view text);
// The same, for text that is meant for people.
void print(std::string_view text);
// Such a line, made printable.
void print_line(std::string_view text);
// Sends text for people to stderr from now on, so that a program can read stdout.
void narrate_on_stderr();

// Of where print() writes.
bool output_is_terminal();

struct TextStyle {
  bool colour = false;
  size_t width = 0;  // zero if lines are not to be folded
};

// Plain except on a terminal. NO_COLOR and TERM=dumb turn colour off.
TextStyle output_style();

// Fills closed standard descriptors, so that no message can land in a member opened later.
void reserve_standard_descriptors();

}  // namespace fosterfs
