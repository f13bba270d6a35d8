#pragma once

#include <string>
#include <string_view>

#include "fs/control/protocol.h"
#include "src/base/sync.h"
#include "src/io/clock.h"

namespace fosterfs {

class FileSystem;
class Scrubber;
class Volume;

struct ControlOptions {
  DaemonInfo daemon;
  uid_t owner = 0;                                 // who mounted the volume
  Duration io_timeout = std::chrono::seconds(30);  // for a replacement
};

// The daemon's end of the control channel. Anyone may ask for the status; only root and the
// mount's owner may ask for anything else. Thread-safe.
class ControlServer {
 public:
  ControlServer(Volume& volume, FileSystem& file_system, Scrubber& scrubber, ControlOptions options)
      : volume_(volume),
        file_system_(file_system),
        scrubber_(scrubber),
        options_(std::move(options)) {}

  // Takes any bytes. A refusal or failure is a reply too.
  std::string handle(uid_t caller, std::string_view message);

 private:
  StatusReport report() const;
  void carry_out(uid_t caller, const ControlRequest& request);
  void change_members(const ControlRequest& request);
  void replace(const ControlRequest& request) FOSTERFS_REQUIRES(membership_);

  Volume& volume_;
  FileSystem& file_system_;
  Scrubber& scrubber_;
  const ControlOptions options_;
  Mutex membership_;  // held from the checks of a change of members until it is made
};

}  // namespace fosterfs
