// Tells `fosterfs unmount` how the daemon ended. By then the mount is gone, and only a parent can
// read an exit status. So the daemon keeps a file in memory, which the client opens through /proc
// beforehand and reads afterwards.
#pragma once

#include <optional>
#include <string>

#include "fs/control/report.h"
#include "src/io/clock.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// The daemon's end.
class ExitNote {
 public:
  ExitNote();

  int fd() const { return file_.get(); }
  // Says that the volume is no longer mounted anywhere, and is being closed.
  void record_closing() const;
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

  // Whether the daemon has said that it no longer serves, or has exited. An older one says nothing
  // until it has closed the volume.
  bool has_stopped_serving() const;
  // Returns when the daemon has let go of its members and exited. A process cannot end while the
  // kernel holds an I/O of it that hangs, so the exit is awaited only briefly. Throws if the daemon
  // did not close its volume.
  void wait() const;

 private:
  ExitWatch(pid_t pid, FileDescriptor process, FileDescriptor note)
      : pid_(pid), process_(std::move(process)), note_(std::move(note)) {}

  bool exits_within(Duration limit) const;
  std::string read_note() const;

  pid_t pid_;
  FileDescriptor process_;
  FileDescriptor note_;
};

}  // namespace fosterfs
