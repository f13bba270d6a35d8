#pragma once

#include <string>
#include <string_view>

#include "fs/control/member_changes.h"
#include "fs/control/monitor.h"
#include "fs/control/operations.h"
#include "fs/control/sampler.h"
#include "fs/control/spare.h"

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
//
// The caller of handle() is a thread that serves the mount, so it does no I/O and takes none of the
// volume's locks. Other threads read the status and carry out requests, and it waits for them for
// less than a second. Only a client too old to accept a ticket keeps it until its request is done.
class ControlServer {
 public:
  ControlServer(Volume& volume, FileSystem& file_system, Scrubber& scrubber,
                ControlOptions options);

  // Takes any bytes. A refusal or failure is a reply too.
  std::string handle(uid_t caller, std::string_view message);
  // Waits for the requests whose clients have gone. No call of handle() may follow.
  void finish() { operations_.finish(); }
  Spare& spare() { return spare_; }
  // Starts a job that tells of changes of state, and keeps the rates fresh.
  std::unique_ptr<Job> watch(const Runtime& runtime);

 private:
  // All but the damaged files, which take reads to name.
  StatusReport read_figures();
  StatusReport report();
  std::string collect(uint64_t ticket, Duration patience);
  void carry_out(const ControlRequest& request);
  void sync();

  Volume& volume_;
  Scrubber& scrubber_;
  const ControlOptions options_;
  MemberChanges members_;
  Spare spare_;
  Monitor monitor_;
  std::optional<uint64_t> losses_seen_;  // by the job of watch()
  Sampler<StatusReport> figures_;
  Sampler<std::vector<std::string>> damaged_files_;
  Operations operations_;
};

}  // namespace fosterfs
