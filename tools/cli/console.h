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
void print(std::string_view text);
// Writes one line to stdout, made printable.
void print_line(std::string_view text);

bool stdout_is_terminal();

// Fills closed standard descriptors, so that no message can land in a member opened later.
void reserve_standard_descriptors();

}  // namespace fosterfs
