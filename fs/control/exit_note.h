// Tells `fosterfs unmount` how the daemon ended. By then the mount is gone, and only a parent can
// read an exit status. So the daemon keeps a file in memory, which the client opens through /proc
// beforehand and reads afterwards.
#pragma once

#include <optional>
#include <string>

#include "fs/control/report.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// The daemon's end.
class ExitNote {
 public:
  ExitNote();

  int fd() const { return file_.get(); }
  // Call one of these once, after the volume is closed.
  void record_success() const;
  void record_failure(const std::string& cause) const;

 private:
  FileDescriptor file_;
};

// The client's end.
class ExitWatch {
 public:
  // Nothing if the daemon is out of sight, as in another PID namespace.
  static std::optional<ExitWatch> open(const DaemonInfo& daemon);

  // Returns when the daemon has exited. Throws if it did not close its volume.
  void wait() const;

 private:
  ExitWatch(pid_t pid, FileDescriptor process, FileDescriptor note)
      : pid_(pid), process_(std::move(process)), note_(std::move(note)) {}

  pid_t pid_;
  FileDescriptor process_;
  FileDescriptor note_;
};

}  // namespace fosterfs
