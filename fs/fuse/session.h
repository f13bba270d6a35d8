// Serves a FileSystem to the kernel through FUSE.
#pragma once

#include <sys/types.h>

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "fs/posix/types.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

class EventSink;
namespace txn {
class Manager;
}  // namespace txn

struct SessionOptions {
  std::string source;  // What the mount table shows as mounted: an absolute path.
  std::string mount_point;
  bool read_only = false;
  bool allow_other = false;               // Always on when root mounts.
  bool fuseblk = true;                    // For root alone; see stand_in_device.h.
  std::vector<std::string> kernel_flags;  // Filled by apply_mount_option.
  FileSystemOptions file_system;          // Likewise, for the caller to pass to the FileSystem.
  EventSink* events = nullptr;            // Hears why requests fail with EIO.
};

// Applies one of the usual mount options: ro, rw, allow_other, nosuid, noatime, defaults, nofail,
// x-* and so on. Returns false, and changes nothing, for any other.
bool apply_mount_option(std::string_view option, SessionOptions& options);
// Whether that is one for access times.
bool is_atime_option(std::string_view option);
// The whole words that apply_mount_option takes.
std::vector<std::string_view> usual_mount_options();
// The MS_* flags for read_only and kernel_flags.
unsigned long enforced_flags(const SessionOptions& options);

// Answers one control request with at most kMaxControlMessage bytes (control_transport.h). Anyone
// who can reach the mount can send any bytes, so the handler authorises by `caller`. Calls come
// from several request threads at once. A status has threads of its own, and must never wait. The
// other calls share two, so clients poll for long work.
// A thrown Error reaches the client as its code alone.
using ControlHandler = std::function<std::string(uid_t caller, std::string_view request)>;

class Session {
 public:
  // Mounts, through fusermount3 unless root. Programs that touch the mount wait until serve().
  // Throws an Error that names the mount point and the cause.
  Session(txn::Manager& files, const SessionOptions& options, ControlHandler control);
  // Unmounts, if the volume is still mounted.
  ~Session();

  // Serves until the volume is unmounted or SIGTERM, SIGINT or SIGHUP arrives; after a signal it
  // detaches the mount. Calls `ready` on this thread once requests are being answered. On return
  // no request is running. Call it once, and in one session of the process at a time.
  //
  // On a `fuseblk` mount, umount(2) does not return while the result is open.
  [[nodiscard]] FileDescriptor serve(const std::function<void()>& ready);

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fosterfs
