#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "src/base/function_ref.h"
#include "src/io/deadline.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// A call that only looks, made in a child process because it may meet a hung disk or mount. A
// thread would not do: while one sleeps in the kernel, its process cannot exit. For commands, not
// daemons.
class ChildCall {
 public:
  // The child has none of the caller's descriptors, and prints nothing. With no process to be had,
  // the call is made at once, in this one.
  explicit ChildCall(FunctionRef<std::string()> call);
  // Kills a child that has not answered, and does not wait for it.
  ~ChildCall();
  ChildCall(const ChildCall&) = delete;
  ChildCall& operator=(const ChildCall&) = delete;

  // What the call returned. None if it threw, or if the deadline comes first.
  std::optional<std::string> await(const Deadline& deadline);

 private:
  pid_t child_ = -1;
  FileDescriptor pipe_;
  std::string received_;
};

}  // namespace fosterfs
