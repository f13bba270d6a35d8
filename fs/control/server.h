#pragma once

#include <string>
#include <string_view>

#include "fs/control/member_changes.h"
#include "fs/control/monitor.h"

namespace fosterfs {

class FileSystem;
class Scrubber;
class Volume;

struct ControlOptions {
  DaemonInfo daemon;
  uid_t owner = 0;                                 // who mounted the volume
  Duration io_timeout = std::chrono::seconds(30);  // for a replacement
  std::function<void()> logs_changed = [] {};
  std::function<uint64_t()> transactions_pending = [] { return 0; };
};

// The daemon's end of the control channel. Anyone may ask for the status; only root and the
// mount's owner may ask for anything else. Thread-safe.
class ControlServer {
 public:
  ControlServer(Volume& volume, FileSystem& file_system, Scrubber& scrubber, ControlOptions options)
      : volume_(volume),
        file_system_(file_system),
        scrubber_(scrubber),
        options_(std::move(options)),
        members_(volume,
                 {options_.daemon.mount_point, options_.io_timeout, options_.logs_changed}) {}

  // Takes any bytes. A refusal or failure is a reply too.
  std::string handle(uid_t caller, std::string_view message);
  MemberChanges& members() { return members_; }
  // Starts a job that tells of changes of state, and keeps the rates fresh.
  std::unique_ptr<Job> watch(const Runtime& runtime);

 private:
  // All but the damaged files, which take reads to name.
  StatusReport sample();
  void carry_out(uid_t caller, const ControlRequest& request);

  Volume& volume_;
  FileSystem& file_system_;
  Scrubber& scrubber_;
  const ControlOptions options_;
  MemberChanges members_;
  Monitor monitor_;
};

}  // namespace fosterfs
