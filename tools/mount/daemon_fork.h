#pragma once

#include <optional>

#include "src/io/file_descriptor.h"

namespace fosterfs {

// Turns the program into a daemon in two steps, so that until the mount serves, its messages reach
// the caller's stderr and its failure the caller's exit status.
class DaemonFork {
 public:
  // Call it while there is one thread. In the child it returns nothing. In the parent it waits, and
  // returns the status to exit with: zero once the child detaches, or else the child's.
  std::optional<int> fork();

  // In the child: leaves the caller's terminal and streams, and lets the parent go.
  void detach();

 private:
  FileDescriptor to_parent_;
};

}  // namespace fosterfs
