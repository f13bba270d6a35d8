// Root's mounts, which are made without libfuse: it can neither give a `fuseblk` mount a name of
// its choice, nor pass on every flag.
#pragma once

#include <string>

#include "fs/fuse/session.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// Returns the channel on which the kernel sends its requests. Where `fuseblk` is wanted and cannot
// be had, it warns and makes a plain `fuse` mount.
FileDescriptor mount_as_root(const SessionOptions& options, const std::string& mount_point);

// Changes the flags that the kernel enforces, which those for access times are not.
void remount(const SessionOptions& options);

}  // namespace fosterfs
