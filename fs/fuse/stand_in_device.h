// The kernel sends SYNCFS and DESTROY only to a `fuseblk` mount, which needs a block device that it
// holds exclusively and never uses. No member can be that device: each may die or be replaced.
#pragma once

#include <string>

#include "src/io/file_descriptor.h"

namespace fosterfs {

// An empty loop device, which goes away once neither this object nor a mount holds it.
//
// The mount table shows a mount's source as it was spelled, and `mount -a`, `umount` and `df` want
// the member's path there. So the device's only node lies at that path in a tree of its own.
class StandInDevice {
 public:
  // `name` is an absolute path. Needs root, and throws if there is no loop device to be had.
  explicit StandInDevice(const std::string& name);

  // Makes that tree the root directory of the calling thread alone, and changes its working
  // directory.
  void enter() const;

 private:
  FileDescriptor tree_;
  FileDescriptor device_;
};

}  // namespace fosterfs
