// Other programs, each run under a time limit.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "src/base/function_ref.h"
#include "src/io/file_descriptor.h"

namespace fosterfs::testing {

using Command = std::vector<std::string>;

// FOSTERFS_FULL_SIZE=1 selects large files and fifty kills.
bool full_size();
// For any one step. It only turns a hang into a failure.
std::chrono::seconds step_limit();

// Polls until `condition` holds. Throws ETIMEDOUT, naming `what`, if it never does.
void wait_until(const std::string& what, FunctionRef<bool()> condition);

struct Outcome {
  int status = 0;  // As in a shell: the exit status, or 128 plus the signal.
  std::string out;
  std::string err;
};

// A child process. It is killed if it outlives this object.
class Process {
 public:
  explicit Process(Command command);
  ~Process();

  pid_t pid() const { return pid_; }
  bool running();
  void signal(int number);
  Outcome wait();
  std::string errors_so_far() const;

 private:
  std::string name_;
  FileDescriptor out_;
  FileDescriptor err_;
  pid_t pid_ = 0;
  std::optional<int> status_;
};

Outcome run(const Command& command);
// Returns what the command printed. Throws unless it succeeds.
std::string must_run(const Command& command);

// The path of mkfs.fosterfs or another of the built programs.
std::string program(const std::string& name);

// Unmounts whatever is at `mount_point`, even if it is busy or its daemon is dead.
void detach(const std::string& mount_point);

}  // namespace fosterfs::testing
