#pragma once

#include <memory>
#include <string>

#include "src/io/clock.h"
#include "src/io/device.h"

namespace fosterfs {

struct DeviceOptions {
  bool read_only = false;
  // How long an I/O may take before the device counts as hung.
  Duration io_timeout = std::chrono::seconds(30);
  // How long to wait for another program to let go of the device.
  Duration lock_wait = Duration::zero();
  // Turn off, with read_only, to look at a device that may be in use.
  bool lock = true;
  // Each is used only where the system allows it; DeviceStats tells.
  bool io_uring = true;
  bool direct_io = true;
};

// Opens a block device or an image file, and locks it until the Device is destroyed: against
// everyone, or if read_only against writers. Throws EBUSY if it is in use.
//
// The Device and its lock carry over into a forked child, if no call is in progress at the fork.
// They do not carry over an exec.
//
// Once a flush has failed, other than for a shortage, all later ones fail: the kernel reports a
// lost write only once. A write that timed out may yet reach the device, with whatever its buffer
// then holds, so the lock lasts until the kernel is done with it.
std::shared_ptr<Device> open_device(const std::string& path, const DeviceOptions& options);

// Durably creates a file of `size` zero bytes, for its owner alone. It is sparse, or with
// `preallocate` written in full, so that later writes change no allocation. Throws EEXIST if the
// path is taken, and leaves nothing behind when it fails.
void create_image(const std::string& path, uint64_t size, bool preallocate);

}  // namespace fosterfs
